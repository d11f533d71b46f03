"""Text tables as people save them: the right numbers, or the cause."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from astropy import units as u
from numpy.testing import assert_allclose, assert_array_equal

from resampler import ResamplerWarning
from resampler.io import read_samples

CLEAN = (
    "x,y,flux,flux_err\n1.5,-2.25,10.5,0.5\n2.5,0.75,-0.125,0.25\n3.5,4.0,300.0,2.0\n"
)
NUMBERS = [[1.5, 2.5, 3.5], [-2.25, 0.75, 4], [10.5, -0.125, 300], [0.5, 0.25, 2]]
HEADER, BODY = CLEAN.split("\n", 1)
SPACED = CLEAN.replace(",", " ")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_samples(path, **options)

    return read


def quoted(text, separator):
    rows = (line.split(separator) for line in text.splitlines())
    return "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end": CLEAN + "\x1a",
    "no line end": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "spaces": SPACED,
    "bars": CLEAN.replace(",", " | "),
    "aligned by tabs": CLEAN.replace(",", "\t").replace("\t4.0", "\t\t4.0"),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": quoted(GERMAN, ";"),
    "quotes": quoted(CLEAN, ","),
    "title": "Scan 12 of 3C 273\n\n" + CLEAN,
    "title as wide as the table": "A map of M31\n" + SPACED,
    "title with numbers": "Map 2024 05 17\n" + SPACED,
    "export details": "Exported,2024-05-17,,\nRows,3,,\n,,,\n" + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "commented header": "# made today\n# " + SPACED,
    "comment below header": f"# {HEADER}\n# one, two, three, four\n{BODY}",
    "comments": SPACED.replace("10.5 0.5\n", "10.5 0.5  # odd\n# next\n"),
    "rule": f"{HEADER}\n---- ---- ---- ----\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "row of dashes": f"{HEADER}\n-,-,-,-\n{BODY}",
    "capitals": CLEAN.upper(),
    "words": CLEAN.replace("flux_err", "Flux Error"),
    "fortran": CLEAN.replace("300.0", "0.3D+03").replace("-0.125", "-1.25d-1"),
    "typographic minus": CLEAN.replace("-", "−"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "pandas index": "".join(
        f"{k - 1 if k else ''},{line}\n" for k, line in enumerate(CLEAN.splitlines())
    ),
    "names": "object," + HEADER + "\n" + "".join(f"NGC 12,{r}\n" for r in BODY.split()),
    "header again": CLEAN.replace("\n3.5", f"\n{HEADER}\n3.5"),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_numbers_as_the_clean_table(read, content):
    samples = read(content)
    assert_array_equal([*samples.coordinates, samples.values, samples.error], NUMBERS)


REFUSED = {
    "": "file is empty",
    HEADER + "\n": "no rows",
    "Dear all,\nthe data follow.\n": "no rows",
    CLEAN[:-11]: "line 4 .* truncated",
    CLEAN + "Total: 3 rows\n": "line 5 .* not data",
    CLEAN.replace("10.5", "about 10.5"): "line 2, column flux: 'about 10.5'",
    CLEAN.replace("1.5", "1_5"): "line 2, column x: '1_5'",
    CLEAN.replace("10.5", "10²"): "line 2, column flux",
    CLEAN.replace("-0.125", "0.125-"): "line 3, column flux",
    CLEAN.replace(".", ","): "decimal commas need quotes",
    GERMAN.replace("300,0", "300.5"): "line 4, column flux.*decimal mark",
    SPACED.replace(" 0.75", ""): "line 3 .* 3 cells, but the header has 4",
    "1 2\n1 2 3\n4 5 6\n7 8 9\n": "line 1 .* 2 cells",
    "x;y;flux\n1;2;1,234\n3;4;2,500\n": "decimal mark or a thousands.*--decimal",
    "x;y;flux\n1,5;2;1.234\n3;4;2.500\n": "decimal mark or a thousands",
    "x,y,flux,flux\n1,2,3,4\n": "any of flux, flux_",
    "x,y,flux\n1,2,\n3,4,\n": "every value is missing",
    "x,y,flux,err\n1,2,3,\n3,4,5,\n": "err holds no numbers",
    "x y flux\n" + "1 2 47.962\n" * 6 + "1 2 4": "line 8 .* truncated",
    "1 2 3 4\n5 6 7 8\n": "no header.*col1, col2, col3, col4",
    "1,2,\n3,4,\n": "no header",
    'x,y,flux,note\n1,2,3,c\n4,5,"6,c\n7,8,9,c\n': "line 3 .* quote is left open",
    "<html><body>404</body></html>": "web page",
    '{"x": [1, 2]}': "JSON",
    b"PK\x03\x04...": "spreadsheet",
    bytes(range(256)): "binary data",
    gzip.compress(CLEAN.encode(), mtime=0)[:-9]: "truncated",
    CLEAN.encode("utf-16")[:-1]: "truncated",
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.items(), ids=REFUSED.values())
def test_refusal_names_the_file_and_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=f"table.txt: .*{cause}"):
        read(content)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "--", "#DIV/0!", "INDEF"])
def test_missing_cell_is_nan_in_its_own_row(read, cell):
    samples = read(f"flux,x,y\n{cell},1,2\n7,3,4\n")
    assert_array_equal(samples.values, [np.nan, 7])
    assert_array_equal(samples.coordinates, [[1, 3], [2, 4]])


def test_decimal_settles_what_is_ambiguous(read):
    text = "x;y;flux\n1;2;1,234\n3;4;2,500\n"
    assert_array_equal(read(text, decimal=",").values, [1.234, 2.5])
    assert_array_equal(read(text, decimal=".").values, [1234, 2500])
    assert_array_equal(read(text.replace(",", "."), decimal=",").values, [1234, 2500])


def test_fortran_exponent_without_its_letter(read):
    assert read("x y flux\n1 2 0.25-101\n3 4 0.5D+00\n").values[0] == 0.25e-101


def test_code_page_is_assumed_aloud_or_given(read):
    text = "x (µm),y (µm),Stärke\n1,2,3\n"
    with pytest.warns(ResamplerWarning, match="Windows-1252"):
        samples = read(text.encode("cp1252"), value="stärke")
    assert samples.coordinates[0][0] == 1 * u.um
    russian = "x,y,поток,фон\n1,2,3,4\n".encode("cp1251")
    assert read(russian, encoding="cp1251", value="фон").values == [4]


@pytest.mark.parametrize(
    "header",
    [
        "glon [rad],glat [rad],T (K)",
        "glon,glat,T\nrad,radians,K",
        "glon,glat,T\n[rad],[rad],[K]",
        "# glon,glat,T\n# rad,rad,K",
        "glon_rad,glat_rad,T [K]",
    ],
)
@pytest.mark.parametrize("separator", ", ")
def test_units_in_the_header(read, header, separator):
    samples = read(f"{header}\n1,0.5,7\n2,0.25,8\n".replace(",", separator))
    assert_allclose(samples.coordinates.l.rad, [1, 2])
    assert_allclose(samples.coordinates.b.rad, [0.5, 0.25])
    assert_array_equal(samples.values, [7, 8] * u.K)


@pytest.mark.parametrize(
    "row",
    [
        "12:30:36.0,-00:30:36.0,1",
        "12 30 36.0,-00 30 36.0,1",
        "12 30 36,-00 30 36,1",
        "12 30 36.0\t-00 30 36.0\t1",
        "12:30:36,0;−0:30:36,0;1",
        "12:30.6,-0:30.6,1",
        "12h30m36s,-0d30m36s,1",
        "187°39′00″,-0°30'36\",1",
    ],
)
@pytest.mark.filterwarnings("ignore:assumed that ra, dec are in")
def test_sexagesimal(read, row):
    separator = next(mark for mark in "\t;," if mark in row)
    sky = read("ra,dec,flux\n".replace(",", separator) + row + "\n").coordinates
    assert_allclose([sky.ra.deg[0], sky.dec.deg[0]], [187.65, -0.51], rtol=1e-14)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("187:39:00,1:00:00,1", "line 2.*not a longitude.*--coord-unit"),
        ("12:75:00,1:00:00,1", "line 2.*not a valid sexagesimal"),
        ("12:30:00,1:00:00,1\n187.5,1:00:00,1", "line 3.*not written like"),
        ("10,5,1\n10,95,1", "line 3.*not a latitude"),
    ],
)
def test_impossible_positions(read, rows, cause):
    with pytest.raises(ValueError, match=cause):
        read(f"ra,dec,flux\n{rows}\n")


def test_text_without_a_header(read):
    text = "Beam map\n1\t2\t3\n4\t5\t6\n"
    with pytest.warns(ResamplerWarning, match="col1, col2 are flat"):
        samples = read(text)
    assert_array_equal([*samples.coordinates, samples.values], [[1, 4], [2, 5], [3, 6]])
    sky = read(text, frame="galactic", coord_unit="arcmin").coordinates
    assert_allclose(sky.b.arcmin, [2, 5])
    named = read(text, coords=["col3", "col2"], value="col1", frame="none")
    assert_array_equal(named.coordinates[0], [3, 6])


def test_columns_by_number_under_a_comment_that_looks_like_a_header(read):
    text = "# SRT beam map\n1 2 3\n4 5 6\n"
    samples = read(text, coords=["col1", "col2"], value="col3", frame="none")
    assert_array_equal(samples.values, [3, 6])


def test_name_that_looks_like_a_comment_is_pointed_out(read):
    with pytest.warns(ResamplerWarning, match="line 2.*skipped as a comment"):
        assert len(read("name,x,y,S\n#1,1,2,3\nb,7,8,9\n")) == 1
    assert len(read('name,x,y,S\n"#1",1,2,3\nb,7,8,9\n')) == 2
