"""What adaptive smoothing gains, and whether its errors hold."""

import numpy as np
import pytest

from resampler import PolynomialResampler

from . import simulation
from .simulation import calibration, ridge, rms_by_sigma, sources


@pytest.mark.parametrize("seed", [0, 1])
def test_it_beats_the_best_single_sigma_on_sources_with_faint_emission(seed):
    fixed, scaled, shaped = (rms_by_sigma(sources, m, seed) for m in simulation.MODES)
    assert 0 < fixed.argmin() < len(fixed) - 1
    assert max(scaled.min(), shaped.min()) < 0.95 * fixed.min()


def test_shaped_beats_scaled_on_a_ridge():
    scaled, shaped = rms_by_sigma(ridge, "scaled"), rms_by_sigma(ridge, "shaped")
    assert 0 < scaled.argmin() < len(scaled) - 1
    assert shaped.min() < 0.7 * scaled.min()


@pytest.mark.parametrize(("field", "mode"), [(sources, "scaled"), (ridge, "shaped")])
def test_errors_match_a_monte_carlo(field, mode):
    for ratio, _ in calibration(field, mode, sigma=1, draws=30).values():
        assert ratio == pytest.approx(1, abs=0.05)


def test_the_operator_holds_the_adapted_kernels():
    values, pixels = ridge(simulation.SAMPLES), simulation.PIXELS[::7]
    r = PolynomialResampler(
        simulation.SAMPLES, values, error=1, window=3, adaptive="shaped"
    )
    fit = r.at(pixels)
    np.testing.assert_allclose(r.operator(pixels) @ values, fit.value, atol=1e-11)
    np.testing.assert_allclose(r.value_covariance(pixels).diagonal(), fit.error**2)
