import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from resampler.spline import ResizePlan, resize
from resampler.spline._resize import METHODS

from .reference import ALIGNMENTS, MODES, noise, spline_resize, start_and_step

DEGREES = st.tuples(st.integers(0, 5), st.integers(-1, 5), st.integers(0, 5))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(15, 20), (80, 70), (39, 10), (2, 1), (1, 2)])
def test_equals_splineops(method, shape):
    splineops = pytest.importorskip("splineops")
    a = noise(39, 45)  # lengths that give "fast" no ties
    names = "interp_degree", "analy_degree", "synthe_degree"
    degrees = dict(zip(names, METHODS[method], strict=True))
    theirs = splineops.resize_degrees(a, output_size=shape, **degrees)
    assert_allclose(resize(a, shape, method=method), theirs, rtol=0, atol=1e-8)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("align", ALIGNMENTS)
@pytest.mark.parametrize("length", [7, 30])
def test_least_squares_equals_its_definition(mode, align, length):
    line = noise(18)
    ours = resize(
        line, length, method="cubic-least-squares", boundary=mode, align=align
    )
    assert_allclose(
        ours, spline_resize(line, length, (3, 3, 3), mode, align), atol=1e-11
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("length", [8, 18, 30])
def test_presets_equal_their_definition(method, length):
    line = noise(18)
    expected = spline_resize(line, length, METHODS[method], "mirror", "centers")
    assert_allclose(resize(line, length, method=method), expected, atol=1e-12)


@given(DEGREES, st.integers(5, 25), st.sampled_from(MODES), st.sampled_from(ALIGNMENTS))
def test_free_degrees_equal_their_definition(degrees, length, mode, align):
    line = noise(11)
    if degrees[:2] == (0, -1):  # rounding decides the reference's ties
        length, align = 2 * length, "centers"
    ours = resize(line, length, degrees=degrees, boundary=mode, align=align)
    assert_allclose(ours, spline_resize(line, length, degrees, mode, align), atol=1e-9)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("mirror", "mirror"), ("periodic", "grid-wrap"), ("reflect", "reflect")],
)
def test_cubic_equals_ndimage(ours, theirs):
    a = noise(40, 50)
    expected = ndimage.zoom(a, (0.6, 1.5), mode=theirs, grid_mode=True)
    resized = resize(a, zoom=(0.6, 1.5), boundary=ours, align="edges")
    assert_allclose(resized, expected, atol=1e-12)


def test_no_drift_on_ten_million_samples():
    n, m = 10_000_000, 1_234_567

    def wave(x):  # so slow that the spline holds it to rounding error
        return 1000 + np.cos(np.pi * 4001 * x)

    resized = resize(wave(np.linspace(0, 1, n)), m, method="cubic-least-squares")
    assert abs(resized - wave(np.linspace(0, 1, m))).max() < 1e-10


@pytest.mark.parametrize("vector", ["baseline", "avx2", "avx512"])
@pytest.mark.parametrize("method", ["fast", "cubic", "cubic-least-squares"])
@pytest.mark.parametrize(
    ("shape_in", "shape_out"),
    [
        ((37, 1300), (37, 2500)),
        ((2700, 70), (1100, 70)),
        ((3, 2000), (3, 7)),
        ((5, 9, 33), (11, 4, 40)),
    ],
)
def test_back_ends_agree(monkeypatch, vector, method, shape_in, shape_out):
    monkeypatch.setenv("RESAMPLER_VECTOR", vector)
    a = noise(*shape_in).astype(np.float32)
    expected = resize(a.astype(float), shape_out, method=method, backend="numpy")
    assert_allclose(
        resize(a.astype(float), shape_out, method=method), expected, atol=1e-12
    )
    single = resize(a, shape_out, method=method)
    assert single.dtype == np.float32
    assert_allclose(single, expected, rtol=6e-8, atol=1e-12)


@given(
    st.lists(st.tuples(st.integers(1, 12), st.integers(1, 12)), min_size=1, max_size=3),
    DEGREES,
    st.sampled_from(MODES),
    st.sampled_from(ALIGNMENTS),
)
def test_back_ends_agree_on_any_shape(lengths, degrees, mode, align):
    shape_in, shape_out = zip(*lengths, strict=True)
    options = {"degrees": degrees, "boundary": mode, "align": align}
    a = noise(*shape_in)
    expected = resize(a, shape_out, backend="numpy", **options)
    assert_allclose(resize(a, shape_out, **options), expected, rtol=1e-10, atol=1e-10)


def test_numpy_back_end_joins_its_stretches(monkeypatch):
    monkeypatch.setattr("resampler.spline._matrices._NUMBERS_AT_ONCE", 1)
    a, options = noise(900), {"method": "cubic-antialiasing"}
    assert_allclose(
        resize(a, 700, backend="numpy", **options), resize(a, 700, **options)
    )


def test_threads_do_not_change_a_bit():
    a = noise(700, 500)
    plan = ResizePlan(a.shape, (1300, 211), method="cubic-antialiasing")
    for threads in (2, 5):
        assert_array_equal(plan(a, threads=threads), plan(a, threads=1))


@pytest.mark.parametrize("align", ALIGNMENTS)
@pytest.mark.parametrize("mode", ["antimirror", "linear"])
def test_a_ramp_is_exact_to_the_edge(align, mode):
    start, step = start_and_step(50, 13, align)
    options = {"method": "cubic-antialiasing", "boundary": mode, "align": align}
    resized = resize(np.arange(50.0), 13, **options)
    assert_allclose(resized, start + step * np.arange(13), atol=1e-11)


@pytest.mark.parametrize("mode", ["reflect", "periodic"])
@pytest.mark.parametrize("shape", [(13, 9), (70, 55), (1, 1)])
def test_a_projection_keeps_the_sum_exactly(mode, shape):
    a = noise(40, 31) + 3
    options = {"boundary": mode, "align": "edges", "conserve": "sum"}
    resized = resize(a, shape, method="cubic-antialiasing", **options)
    assert_allclose(resized.sum(), a.sum(), rtol=1e-13)


def test_axes():
    a = noise(6, 7, 8)
    expected = np.stack([resize(a[:, k], (9, 5)) for k in range(7)], axis=1)
    assert_allclose(resize(a, (5, 9), axes=(-1, 0)), expected, atol=1e-13)
    assert_allclose(resize(a, (9, 7, 5), axes=(0, 2)), expected, atol=1e-13)
    assert resize(np.empty((0, 4)), 9, axes=1).shape == (0, 9)


def test_complex_parts_are_resized_alike():
    real, imag = noise(2, 9, 11)
    expected = resize(real, (5, 20)) + 1j * resize(imag, (5, 20))
    assert_allclose(resize(real + 1j * imag, (5, 20)), expected, atol=1e-13)
    assert resize(np.complex64(real), (5, 20)).dtype == np.complex64


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int64, np.uint64])
def test_integers_are_rounded_and_clipped(dtype):
    limits = np.iinfo(dtype)
    step = np.repeat(np.array([limits.min, limits.max], dtype), 4)
    exact = resize(step.astype(float), 21)
    assert exact.max() > limits.max
    expected = [min(max(round(x), limits.min), limits.max) for x in exact.tolist()]
    assert resize(step, 21).dtype == dtype
    assert resize(step, 21).tolist() == expected


def test_out():
    a = noise(12, 10)
    expected = resize(a, (7, 15))
    for out in (np.empty((7, 15)), np.empty((15, 7), ">f8").T):
        assert resize(a, (7, 15), out=out) is out
        assert_array_equal(out, expected)
    out = np.empty((7, 15), int)
    assert_array_equal(resize(a, (7, 15), out=out), np.rint(expected))


def test_out_may_overlap_the_input():
    memory = noise(6000)
    expected = resize(memory[:3000], 6000)
    assert_array_equal(resize(memory[:3000], 6000, out=memory), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either shape or zoom"),
        ({"shape": (2, 2), "zoom": 2}, "either shape or zoom"),
        ({"shape": 3}, "one length for each"),
        ({"shape": (0, 3)}, "at least 1"),
        ({"shape": (2.5, 3)}, "whole numbers"),
        ({"zoom": 0}, "zoom is 0"),
        ({"zoom": np.nan}, "zoom is nan"),
        ({"zoom": (1, 2, 3)}, "each of 2 axes"),
        ({"zoom": 2, "axes": (0, -2)}, "different axes"),
        ({"zoom": 2, "axes": 2}, "from -2 to 1"),
        ({"zoom": 2, "method": "bicubic"}, "method is 'bicubic'"),
        ({"zoom": 2, "degrees": (3, 1)}, "degrees is"),
        ({"zoom": 2, "degrees": (-1, 1, 3)}, "degrees is"),
        ({"zoom": 1, "boundary": "edge"}, "boundary is"),
        ({"zoom": 1, "align": "left"}, "align is"),
        ({"zoom": 1, "conserve": "flux"}, "conserve is"),
        ({"zoom": 1, "backend": "c"}, "backend is"),
        ({"zoom": 1, "mask_threshold": 0}, "mask_threshold is"),
        ({"zoom": 2, "out": np.empty((4, 4))}, "out has shape"),
        ({"zoom": 1, "out": np.broadcast_to(0.0, (4, 4))}, "read-only"),
        ({"zoom": 1, "threads": 0}, "threads is"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        resize(np.ones((4, 4)), **options)


def test_refusals():
    with pytest.raises(ValueError, match=r"this plan is for \(4,\)"):
        ResizePlan(4, 9)(np.ones(5))
    with pytest.raises(MemoryError, match="would take"):
        resize(np.ones((4, 4)), zoom=1e7)
