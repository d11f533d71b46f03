import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from resampler import fourier

from .reference import ALIGNMENTS, MODES, noise, start_and_step

LENGTHS = st.lists(st.tuples(*[st.integers(1, 17)] * 2), min_size=1, max_size=3)
RULES = ["ideal", "interpolating", "drop"]


@pytest.mark.parametrize("nyquist", RULES)
@pytest.mark.parametrize("align", ALIGNMENTS)
@pytest.mark.parametrize("transform", ["fft", "hartley"])
@pytest.mark.parametrize(("n", "m"), [(16, 9), (9, 16), (31, 10), (10, 32), (13, 101)])
def test_band_limited_signals_are_exact(nyquist, align, transform, n, m):
    def wave(x):
        return np.exp(2j * np.pi * np.outer(x, np.arange(-4, 5)) / n) @ noise(9)

    start, step = start_and_step(n, m, align)
    options = {"nyquist": nyquist, "align": align, "transform": transform}
    resized = fourier.resize(wave(np.arange(n)), m, **options)
    assert_allclose(resized, wave(start + step * np.arange(m)), atol=1e-12)


@pytest.mark.parametrize("align", ALIGNMENTS)
@pytest.mark.parametrize("m", [11, 50])
@pytest.mark.parametrize(
    ("mode", "wave"),
    [
        ("mirror", lambda x: np.cos(5 * np.pi * x / 23)),
        ("reflect", lambda x: np.cos(5 * np.pi * (x + 0.5) / 24)),
        ("antimirror", lambda x: 2 + 3 * x + np.sin(5 * np.pi * x / 23)),
        ("linear", lambda x: 2 + 3 * x),
        ("nearest", lambda x: 2 + 0 * x),
    ],
)
def test_each_boundary_has_its_exact_signals(align, m, mode, wave):
    start, step = start_and_step(24, m, align)
    resized = fourier.resize(wave(np.arange(24.0)), m, boundary=mode, align=align)
    assert_allclose(resized, wave(start + step * np.arange(m)), atol=1e-11)


@pytest.mark.parametrize(("mode", "theirs"), [("constant",) * 2, ("nearest", "edge")])
def test_other_boundaries_pad_by_one_length(mode, theirs):
    line = np.r_[2.0, noise(9), 2.0]
    expected = signal.resample(np.pad(line, 11, theirs), 60)[20:40]
    assert_allclose(fourier.resize(line, 20, boundary=mode), expected, atol=1e-13)


def test_a_gradient_does_not_ring():
    ramp = np.add.outer(np.arange(64.0), np.arange(64.0))
    at = np.arange(127) / 2

    def worst(mode):
        resized = fourier.expand(ramp, (127, 127), boundary=mode, align="centers")
        return abs(resized - np.add.outer(at, at)).max()

    assert worst("periodic") > 10
    assert worst("mirror") < 0.5
    assert worst("antimirror") < 1e-11


@pytest.mark.parametrize("nyquist", ["ideal", "interpolating"])
@pytest.mark.parametrize(
    ("boundary", "align"),
    [
        ("periodic", "origin"),
        ("periodic", "edges"),
        ("reflect", "edges"),
        ("mirror", "centers"),
    ],
)
@settings(max_examples=20)
@given(lengths=LENGTHS)
def test_shrink_undoes_expand(nyquist, boundary, align, lengths):
    small, large = np.sort(lengths).T
    a = noise(*small) + 1j * noise(*small, seed=1)
    options = {"nyquist": nyquist, "boundary": boundary, "align": align}
    back = fourier.shrink(fourier.expand(a, large, **options), small, **options)
    assert_allclose(back, a, atol=1e-12)


@given(LENGTHS, st.booleans())
def test_interpolating_equals_scipy(lengths, is_complex):
    shape_in, shape_out = zip(*lengths, strict=True)
    a = noise(*shape_in) + (1j * noise(*shape_in, seed=1) if is_complex else 0)
    expected = a.real, a.imag
    for axis, length in enumerate(shape_out):
        expected = signal.resample(expected, length, axis=axis + 1)
    resized = fourier.resize(a, shape_out, nyquist="interpolating")
    assert_allclose(resized, expected[0] + 1j * expected[1], atol=1e-12)


@pytest.mark.parametrize(
    ("nyquist", "shrunk", "expanded"),
    [("ideal", 0.5, 2), ("interpolating", 1, 1), ("drop", 0, 0)],
)
def test_nyquist_rules(nyquist, shrunk, expanded):
    coarse, fine = np.cos(np.pi * np.arange(4)), np.cos(np.pi * np.arange(12) / 3)
    assert_allclose(
        fourier.shrink(fine, 4, nyquist=nyquist), shrunk * coarse, atol=1e-14
    )
    assert_allclose(
        fourier.expand(coarse, 12, nyquist=nyquist), expanded * fine, atol=1e-14
    )


@given(LENGTHS, *map(st.sampled_from, (RULES, MODES, ALIGNMENTS)))
def test_hartley_equals_fft(lengths, nyquist, boundary, align):
    shape_in, shape_out = zip(*lengths, strict=True)
    a = noise(*shape_in)
    options = {"nyquist": nyquist, "boundary": boundary, "align": align}
    hartley = fourier.resize(a, shape_out, transform="hartley", **options)
    assert_allclose(hartley, fourier.resize(a, shape_out, **options), atol=1e-10)


@given(LENGTHS)
def test_sum_and_mean_are_kept(lengths):
    shape_in, shape_out = zip(*lengths, strict=True)
    a = noise(*shape_in) + 5
    assert_allclose(fourier.resize(a, shape_out).mean(), a.mean())
    assert_allclose(fourier.resize(a, shape_out, conserve="sum").sum(), a.sum())


def test_blocks_and_threads():
    a = noise(3, 700, 420)
    alone = fourier.resize(
        a, (301, 451), axes=(1, 2), nyquist="interpolating", threads=1
    )
    expected = signal.resample(signal.resample(a, 301, axis=1), 451, axis=2)
    assert_allclose(alone, expected, atol=1e-12)
    shared = fourier.resize(a, expected.shape, nyquist="interpolating", threads=3)
    assert_array_equal(shared, alone)


@pytest.mark.parametrize(
    ("given", "result"), [("f4", "f4"), (">f8", "f8"), ("c8", "c8"), ("u1", "f8")]
)
def test_dtypes(given, result):
    assert fourier.resize(np.ones(4, given), 7).dtype == result


def test_lowpass_pyramid_shrinks_repeatedly():
    a = noise(54, 20)
    layers = fourier.lowpass_pyramid(a, 5, factor=3)
    assert [x.shape for x in layers] == [(54, 20), (18, 7), (6, 2), (2, 1), (1, 1)]
    assert_array_equal(layers[0], a)
    for k in range(4):
        smaller = fourier.shrink(layers[k], layers[k + 1].shape)
        assert_allclose(layers[k + 1], smaller, atol=1e-14)


def test_bands_separate_frequencies():
    def wave(cycles, n):
        return np.sin(2 * np.pi * cycles * np.arange(n) / n)

    bands = fourier.bandpass_pyramid(wave(25, 64) + wave(11, 64) + wave(3, 64), 3)
    for band, cycles in zip(bands, (25, 11, 3), strict=True):
        assert_allclose(band, wave(cycles, len(band)), atol=1e-13)


@given(st.integers(1, 5), st.floats(1.1, 4), *map(st.sampled_from, (RULES, MODES)))
def test_collapse_is_exact(levels, factor, nyquist, boundary):
    a = noise(24, 2, 19)
    options = {"nyquist": nyquist, "boundary": boundary, "axes": (2, 0)}
    bands = fourier.bandpass_pyramid(a, levels, factor, **options)
    assert len(bands) == levels
    assert_allclose(fourier.collapse(bands, **options), a, atol=1e-12)


def test_collapse_keeps_a_blank_to_its_pixel():
    a = noise(32, 32)
    a[9, 20] = np.nan
    assert_allclose(fourier.collapse(fourier.bandpass_pyramid(a, 3)), a, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: fourier.shrink(a, (2, 5)), "lengthens"),
        (lambda a: fourier.expand(a, zoom=0.5), "shortens"),
        (lambda a: fourier.resize(a, zoom=1, nyquist="keep"), "nyquist is"),
        (lambda a: fourier.resize(a, zoom=1, transform="dct"), "transform is"),
        (lambda a: fourier.resize(a[:0], zoom=2), "empty axis"),
        (lambda a: fourier.lowpass_pyramid(a, 0), "levels is 0"),
        (lambda a: fourier.lowpass_pyramid(a, 2, factor=1), "factor is 1"),
        (lambda a: fourier.collapse([]), "one or more"),
        (lambda a: fourier.collapse([a[:2], a]), "finest must come first"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.ones((4, 4)))
