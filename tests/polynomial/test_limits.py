"""Memory: what is used, what is refused, and what happens when it runs out."""

import numpy as np
import pytest

from resampler import Status, resample

from .common import check, linux_only, run_python, scatter, unsanitized


@linux_only
@unsanitized
def test_each_limit_refuses_quickly_under_a_memory_cap():
    lines = run_python("""
        import resource
        x = rng.random((1000, 9))
        y, axis = x[:, 0], np.linspace(0, 1, 100_000)
        wide = np.broadcast_to(y[:, None], (1000, 2000))
        flat = PolynomialResampler(x[:, :2], y, window=0.2)
        cube = PolynomialResampler(x[:, :2], wide, window=0.2)
        eight = PolynomialResampler(x[:, :8], y, window=1, order=3)
        cap = memory("VmSize") + 2**28
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        for kind, word, call in [
            (ValueError, "8", lambda: PolynomialResampler(x, y)),
            (ValueError, "10", lambda: PolynomialResampler(y, y, order=11)),
            (ValueError, "10", lambda: PolynomialResampler(y, y, order=10**18)),
            (ValueError, "256", lambda: PolynomialResampler(x[:, :8], y, order=10)),
            (ValueError, "256", lambda: PolynomialResampler(x[:, :3], y, order=10)),
            (ValueError, "window", lambda: PolynomialResampler(y, y, window=1e-13)),
            (MemoryError, "GB", lambda: flat.on_grid(axis, axis)),
            (MemoryError, "GB", lambda: cube.on_grid(axis, axis[:10])),
            (MemoryError, "GB", lambda: eight.on_grid(*[axis] * 8)),
            (MemoryError, "GB", lambda: eight.at(
                x[:, :8].repeat(100, axis=0), outputs=["covariance"])),
        ]:
            start = time.process_time()
            try:
                call()
            except kind as error:
                assert word in str(error), error
                print(time.process_time() - start)
    """)
    assert len(lines) == 10
    assert max(map(float, lines)) < 1


@linux_only
@unsanitized
def test_running_out_of_memory_anywhere_raises_memory_error():
    """The cap rises in small steps, so that each large allocation fails in turn."""
    outcomes = run_python(
        """
        import resource
        x = rng.random((60_000, 2))
        def build():
            return PolynomialResampler(x, x, window=2, order=1)
        r = build()
        def evaluate(r=r):
            return r.at([[0.5, 0.25]] * 2, outputs=["error", "covariance"], threads=2)
        evaluate()
        limits = resource.getrlimit(resource.RLIMIT_AS)
        for call in evaluate, lambda: evaluate(build()):
            for spare in range(2**19, 2**28, 2**19):
                cap = memory("VmSize") + spare
                resource.setrlimit(resource.RLIMIT_AS, (cap, limits[1]))
                try:
                    fit = call()
                except MemoryError:
                    print("refused")
                    continue
                finally:
                    resource.setrlimit(resource.RLIMIT_AS, limits)
                assert np.allclose(fit.value, [0.5, 0.25])
                print("fitted")
                break
        """,
        MALLOC_MMAP_THRESHOLD_="65536",
        MALLOC_ARENA_MAX="1",
        OMP_NUM_THREADS="2",
    )
    assert outcomes[0] == "refused"
    assert outcomes.count("fitted") == 2


@linux_only
@unsanitized
def test_a_thousand_calls_leak_nothing_and_distance_costs_no_memory():
    leaked, spread = run_python(
        """
        import ctypes, gc
        class Heap(ctypes.Structure):
            _fields_ = [(f"field{k}", ctypes.c_size_t) for k in range(10)]
        mallinfo = ctypes.CDLL(None).mallinfo2
        mallinfo.restype = Heap
        x = rng.random((2000, 2))
        def calls(count):
            for i in range(count):
                try:
                    resample(x, x, x[:4], window=0.3, threads=2, outputs=["covariance"],
                             progress=lambda done, total: 1 / (i % 10))
                except ZeroDivisionError:
                    pass
            gc.collect()
            heap = mallinfo()  # exact, unlike the resident set
            return heap.field4 + heap.field7  # bytes in use, mapped and not
        calls(300)
        # A leak shows in every round; one of Python's tables growing, in only one.
        print(int(np.median(np.diff([calls(200) for _ in range(6)])) / 200))
        before = memory("VmHWM")
        x[::2] += 3e5
        calls(2)
        print(memory("VmHWM") - before)
    """,
        OMP_WAIT_POLICY="passive",
        PYTHONMALLOC="malloc",
    )
    assert int(leaked) < 150  # bytes a call
    assert int(spread) < 2_000_000


@pytest.mark.parametrize("dims", [1, 2, 3, 8])
def test_fields_at_the_limit_of_extent_stay_apart(dims):
    x, y, error, points = scatter(dims, points=12, margin=-0.3)
    corners = np.array([0, 2.0**32, 2.0**39, -(2.0**38)])[:, None]
    x, points = (a + np.resize(corners, (len(a), 1)) for a in (x, points))
    check(x, y, points, error=error, window=1, order=1, fitted=12)


def test_a_million_samples_at_one_position():
    values = np.arange(1e6)
    given = np.ones((len(values), 2)), values, [[1, 1], [1.1, 1], [5, 5]]
    fit = resample(*given, error=1, window=1, lower_order=True)
    assert list(fit.status) == [Status.OK, Status.OK, Status.NO_SAMPLES]
    assert list(fit.count) == [10**6, 10**6, 0]
    np.testing.assert_allclose(fit.value[:2], values.mean(), 1e-9)
    np.testing.assert_allclose(fit.error[:2], 1e-3, 1e-9)
