"""Simulated samples and comparisons that the tests of the fit share."""

import os
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import numpy as np
import pytest

import resampler
from resampler import ResamplerWarning, resample

from .. import oracle

FIELDS = ("value", "status", *oracle.OUTPUTS)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
unsanitized = pytest.mark.skipif(
    "libasan" in os.environ.get("LD_PRELOAD", ""),
    reason="AddressSanitizer is slow, reserves terabytes and holds memory back",
)


def scatter(dims=2, samples=600, points=25, channels=(), margin=0.0):
    """Coordinates in a unit box, noisy values, their errors, and output points."""
    rng = np.random.default_rng([dims, samples])
    coordinates = rng.random((samples, dims))
    error = rng.uniform(0.1, 0.5, samples)
    signal = 2 + np.sin(coordinates @ rng.uniform(1, 4, dims))
    values = (signal + error * rng.normal(size=(*channels[::-1], samples))).T.copy()
    return coordinates, values, error, rng.uniform(-margin, 1 + margin, (points, dims))


def lattice(*axes):
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes)).astype(float)


def fit_all(coordinates, values, points, **options):
    """A fit with every output that its options allow."""
    outputs = set(oracle.OUTPUTS)
    if options.get("error") is None:
        outputs.remove("reduced_chi2")
    return resample(coordinates, values, points, outputs=sorted(outputs), **options)


def check(coordinates, values, points, *, fitted=1, **options):
    """Assert that a fit agrees with brute force and has ``fitted`` values or more."""
    expected = oracle.fit(coordinates, values, points, **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ fitted points are over 10 times")
        if not (expected.status == oracle.OK).any():
            warnings.simplefilter("ignore", ResamplerWarning)
        fit = fit_all(coordinates, values, points, **options)
    assert oracle.assert_agrees(fit, expected) >= fitted
    return fit


def assert_identical(fit, other):
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(fit, name), getattr(other, name), name)


_PRELUDE = """
import os, signal, sys, threading, time
import numpy as np
from resampler import PolynomialResampler, resample
rng = np.random.default_rng(0)

def memory(field):
    with open("/proc/self/status") as status:
        return 1024 * int(status.read().partition(field + ":")[2].split()[0])
"""


def run_python(code, **environment):
    """Run code in a process of its own, where a hang or a crash fails one test."""
    done = subprocess.run(
        [sys.executable, "-c", _PRELUDE + textwrap.dedent(code)],
        cwd=Path(resampler.__file__).parent.parent,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.split()
