"""Whatever is done to a file: the right answer or a clear error, and nothing else."""

import gzip
import io
import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from resampler import ResamplerWarning
from resampler.io import read_samples

NAMES = ["x", "y", "flux", "flux_err"]
# Sixteenths are exact in binary and in every format below.
ROWS = st.lists(
    st.lists(st.integers(-40000, 40000).map(lambda n: n / 16), min_size=4, max_size=4),
    min_size=2,
    max_size=9,
)
STYLES = st.fixed_dictionaries(
    {
        "order": st.permutations(range(4)),
        "separator": st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
        "format": st.sampled_from(["{!r}", "{:.4f}", "{:+.9e}", "{:.10g}", "fortran"]),
        "comma": st.booleans(),
        "quote": st.booleans(),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "title": st.sampled_from(
            ["", "Map of 3C 84\n", "# note\n\n", "Run 7, 2024, day 3\n", "1 May 2020\n"]
        ),
        "gap": st.sampled_from(["", "\n", " \n", "# pause\n"]),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "gzip": st.booleans(),
    }
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mangled")

    def read(content):
        """The samples, or None after a one-line refusal that names the file."""
        path = folder / "file"
        path.unlink(missing_ok=True)
        path.write_bytes(content)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ResamplerWarning)
                return read_samples(path)
        except ValueError as error:
            message = str(error)
        assert message.startswith(f"{path}: ")
        assert "\n" not in message
        return None

    return read


def cells_of(rows, style):
    def spell(number):
        if style["format"] == "fortran":
            text = f"{number:.9E}".replace("E", "D")
        else:
            text = style["format"].format(number)
        return text.replace(".", ",") if style["comma"] else text

    table = [list(map(style["case"], NAMES))] + [list(map(spell, row)) for row in rows]
    return [[row[k] for k in style["order"]] for row in table]


def saved(cells, style):
    quote = '"' if style["quote"] else ""
    lines = [style["separator"].join(quote + c + quote for c in row) for row in cells]
    text = style["title"] + "".join(f"{line}\n{style['gap']}" for line in lines)
    content = text.replace("\n", style["line_end"]).encode(style["encoding"])
    return gzip.compress(content) if style["gzip"] else content


def numbers(samples):
    return np.column_stack([*samples.coordinates, samples.values, samples.error])


@settings(max_examples=150)
@given(ROWS, STYLES)
def test_any_style_gives_the_same_numbers(read, rows, style):
    samples = read(saved(cells_of(rows, style), style))
    bare_commas = "," in style["separator"] and not style["quote"]
    could_be_thousands = style["format"] in ("{!r}", "{:.10g}")
    if samples is None:
        assert style["comma"]
        assert bare_commas or could_be_thousands
    else:
        assert_array_equal(numbers(samples), rows)


@settings(max_examples=150)
@given(
    ROWS,
    STYLES,
    st.integers(0, 100),
    st.integers(0, 3),
    st.sampled_from(
        [None, "", "n/a", "#N/A", "oops", "<3", "1.2.3", "1e", "5 K", "3+4"]
    ),
)
def test_a_spoilt_cell_never_changes_another(read, rows, style, row, column, junk):
    row %= len(rows)
    cells = cells_of(rows, style | {"comma": False})
    cells[row + 1][column : column + 1] = [] if junk is None else [junk]
    samples = read(saved(cells, style))
    if samples is not None:
        expected = np.array(rows)
        expected[row, style["order"][column]] = np.nan
        assert_array_equal(numbers(samples), expected)


@settings(max_examples=100)
@given(ROWS, STYLES, st.floats(0, 1))
def test_truncated_text_keeps_the_rows_before_the_cut(read, rows, style, fraction):
    content = saved(cells_of(rows, style | {"comma": False}), style)
    samples = read(content[: int(fraction * len(content))])
    if samples is not None:
        found = numbers(samples).take(style["order"], axis=1).ravel()
        expected = np.take(rows, style["order"], axis=1).ravel()
        # A cut inside the very last number can leave another valid number.
        assert_array_equal(found[:-1], expected[: len(found) - 1])


@settings(max_examples=150)
@given(st.text('0123456789.,;:-+eD \t\n\n"#|()xyradec°', max_size=80), st.booleans())
def test_noise_is_read_or_refused(read, text, header):
    samples = read((("ra,dec,flux\n" if header else "") + text).encode())
    assert samples is None or 0 < len(samples) <= text.count("\n") + 1


@pytest.mark.parametrize("piece", ["1", " ", "1 ", ",", '"', "(", "-", "x (", "\\\n"])
def test_very_long_lines_end(read, piece):
    line = piece * 30000
    assert read(f"{line}\nx y flux\n1 2 3\n4 5 a{line}b\n".encode()) is None


def whole_file(kind):
    table = Table({"glon": [1.0, 2] * u.deg, "glat": [3.0, 4] * u.deg, "T": [5.0, 6]})
    file = io.StringIO() if kind == "ascii.ecsv" else io.BytesIO()
    if kind == "image":
        header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"})
        image = fits.PrimaryHDU(np.array([[5.0, 6]]), header)
        fits.HDUList([image, fits.ImageHDU(np.ones((1, 2)), name="ERR")]).writeto(file)
    elif kind == "parquet":
        arrow = pytest.importorskip("pyarrow").table(
            {"x": [1, 2], "y": [3, 4], "T": [5, 6]}
        )
        pytest.importorskip("pyarrow.parquet").write_table(arrow, file)
    else:
        table.write(file, format=kind)
    content = file.getvalue()
    return content.encode() if isinstance(content, str) else content


KINDS = ["fits", "image", "votable", "parquet", "ascii.ecsv"]


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_truncated_file_is_refused_or_whole(read, kind):
    content = whole_file(kind)
    assert_array_equal(read(content).values, [5, 6])
    for size in range(1, len(content), len(content) // 60 | 1):
        if (samples := read(content[:size])) is not None:
            assert_array_equal(samples.values, [5, 6])
            assert (samples.error is not None) == (kind == "image")


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_file_is_read_or_refused(read, kind):
    content = whole_file(kind)
    written = [k for k, byte in enumerate(content) if byte not in b" \0"]
    rng = np.random.default_rng(1)
    refused = 0
    for _ in range(80):
        damaged = bytearray(content)
        damaged[rng.choice(written)] = rng.choice(list(b"0-9X'= \xff"))
        refused += read(bytes(damaged)) is None
    assert refused > 0
