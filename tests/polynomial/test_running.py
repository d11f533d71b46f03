"""Threads, processes, pickles, interruption and progress."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u

from resampler import PolynomialResampler, build_info

from .. import oracle
from .common import (
    FIELDS,
    assert_identical,
    fit_all,
    linux_only,
    run_python,
    scatter,
    unsanitized,
)

needs_openmp = pytest.mark.skipif(not build_info()["openmp"], reason="a serial build")


@pytest.mark.parametrize(
    ("dims", "samples", "channels", "options"),
    [
        (1, 20_000, (), {"window": 0.002}),
        (2, 150_000, (), {"window": 0.01}),
        (2, 5000, (9,), {"window": 0.04, "lower_order": True, "period": (1, None)}),
        (3, 20_000, (), {"window": 0.15, "order": (1, 2, 3)}),
    ],
)
def test_any_number_of_threads_gives_the_same_bits(dims, samples, channels, options):
    x, y, error, points = scatter(dims, samples, 3000, channels, margin=0.05)
    x[::2] *= 0.1
    y[y > 3.3] = np.nan
    one, *others = (
        fit_all(x, y, points, error=error, threads=threads, max_gain=np.inf, **options)
        for threads in (1, 2, 5)
    )
    for other in others:
        assert_identical(one, other)


def test_a_point_does_not_depend_on_the_others_asked_for():
    x, y, error, points = scatter(samples=20_000, points=3000)
    r = PolynomialResampler(x, y, error=error, window=0.05)
    np.testing.assert_allclose(
        r.at(points[::-97]).value, r.at(points).value[::-97], 1e-11
    )


@pytest.mark.parametrize("channels", [(), (21,)], ids=str)
def test_the_vector_paths_agree_with_the_baseline(channels, monkeypatch):
    x, y, error, points = scatter(2, 5000, 300, channels, margin=-0.05)
    fits = []
    for vector in "baseline", "avx2", "avx512":
        monkeypatch.setenv("RESAMPLER_VECTOR", vector)
        fits.append(fit_all(x, y, points, error=error, window=0.1))
    for name in FIELDS:
        baseline, *others = (getattr(fit, name).astype(float) for fit in fits)
        for other in others:
            assert (abs(other - baseline) <= 1e-11 * abs(baseline).max(axis=0)).all()


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda a: pickle.loads(pickle.dumps(a))]
)
def test_resamplers_and_fits_pickle(clone):
    x, y, error, points = scatter(channels=(2,))
    y[::5, 0] = np.nan
    r = PolynomialResampler(
        x * u.deg, y * u.K, error=error * u.K, order=(1, 2), period=(1 * u.deg, None)
    )
    fit = r.at(points * u.deg, outputs=oracle.OUTPUTS)
    assert_identical(fit, clone(r).at(points * u.deg, outputs=oracle.OUTPUTS))
    assert_identical(fit, clone(fit))


def test_a_pickle_of_format_1_still_loads():
    r = pickle.loads(Path(__file__).with_name("format_1.pickle").read_bytes())
    given = range(5), [0, 1, 4, np.nan, 16], [0.2, 2.6]
    expected = oracle.fit(*given, error=0.5, window=3, order=1, period=5)
    assert oracle.assert_agrees(r.at(given[2]), expected) == 2


def test_one_resampler_serves_several_threads_at_once():
    x, y, error, points = scatter(samples=20_000, points=8000)
    r = PolynomialResampler(x, y, error=error, window=0.05)
    parts = np.split(points, 8) * 3
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(r.at, parts))
    for part, fit in zip(parts, together, strict=True):
        assert_identical(fit, r.at(part))


@linux_only
def test_a_forked_child_does_not_hang():
    (status,) = run_python("""
        x = rng.random((100_000, 2))
        def fit():
            return resample(x, x[:, 0], x[:5000], window=0.02, threads=2).value
        before = fit()
        if (child := os.fork()) == 0:
            signal.alarm(60)
            os._exit(0 if np.array_equal(fit(), before, equal_nan=True) else 1)
        print(os.waitpid(child, 0)[1])
    """)
    assert status == "0"


@linux_only
@unsanitized
def test_ctrl_c_stops_a_long_call_within_a_second():
    """The cheap points come first, to mislead any estimate of the cost."""
    delays = run_python("""
        signal.signal(signal.SIGINT, signal.default_int_handler)
        x = rng.random((500_000, 2))
        x[::100] *= -300
        r = PolynomialResampler(x, x[:, 0], window=2, order=4)
        points = np.r_[x[:20_000:100].repeat(200, axis=0), rng.random((100_000, 2))]
        for threads in 1, 2:
            start = time.monotonic()
            threading.Timer(0.4, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                r.at(points, threads=threads)
            except KeyboardInterrupt:
                print(time.monotonic() - start - 0.4)
        assert abs(r.at([[0.5, 0.5]]).value[0] - 0.5) < 1e-6
    """)
    assert len(delays) == 2
    assert max(map(float, delays)) < 1


@linux_only
@needs_openmp
def test_the_default_thread_count_follows_threadpoolctl_and_the_environment():
    started = run_python(
        """
        from threadpoolctl import threadpool_info, threadpool_limits
        x = rng.random((100_000, 2))
        at_first, settings = len(os.listdir("/proc/self/task")), threadpool_info()
        def fit(**options):
            resample(x, x[:, 0], x, window=0.01, **options)
            print(len(os.listdir("/proc/self/task")) - at_first)
        with threadpool_limits(1, "openmp"):
            fit()
        fit(threads=1)
        fit()
        fit(threads=5)
        assert threadpool_info() == settings
        """,
        OMP_NUM_THREADS="3",
    )
    assert started == ["0", "0", "2", "4"]


def test_progress_counts_up_and_changes_nothing(capsys):
    x, y, _, points = scatter(samples=5000, points=5000, margin=0.5)
    points[0] = np.nan
    r = PolynomialResampler(x, y, window=0.1)
    calls = []
    fit = r.at(points, progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[-1][0] == calls[-1][1] > 0
    assert_identical(fit, r.at(points))
    assert capsys.readouterr() == ("", "")
    r.on_grid([0.4, 0.5], [0.5], progress=True)
    assert "100%" in capsys.readouterr().err


def test_an_exception_from_progress_stops_the_call():
    x, y, _, points = scatter()
    with pytest.raises(ZeroDivisionError):
        fit_all(x, y, points, window=0.2, progress=lambda done, total: done / 0)
