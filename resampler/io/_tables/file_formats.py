"""The tables in a file of any format."""

import codecs
import io
import re
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from ..._extras import require
from .._hdus import is_table
from .._opening import parsing
from .._request import Request, option
from .columns import Columns
from .delimited_text import read_text

# Text formats that describe themselves, by how they begin.
_DESCRIBED = {
    "ecsv": re.compile(r"\s*# %ECSV"),
    "ipac": re.compile(r"(?:\\.*\n|\n)*\|.*\|\s*\n\| *(?:double|float|real|int|char)"),
    "mrt": re.compile(r"Title:(?s:.*?)Byte-by-byte Description"),
}
_VOTABLE_SYSTEMS = {"ICRS": "ICRS", "eq_FK5": "FK5", "eq_FK4": "FK4"}
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def fits_table(hdu: Any, label: str, primary: fits.Header | None) -> Columns:
    """The table in an HDU, sharing its memory."""
    with parsing("FITS table"):
        table = Table.read(hdu, unit_parse_strict="silent", mask_invalid=False)
        keywords = dict(hdu.header)
        for name in ("RADESYS", "RADECSYS", "EQUINOX"):
            if primary is not None and name in primary:
                keywords.setdefault(name, primary[name])
    return Columns(table, label, keywords)


def memory_table(source: Any) -> Columns | None:
    """The table in an object, or None if it is not one."""
    if is_table(source):
        return fits_table(source, "", None)
    if type(source).__name__ == "DataFrame":
        source = {str(name): np.asarray(source[name]) for name in source.columns}
    if isinstance(source, dict) or getattr(getattr(source, "dtype", 0), "names", None):
        with parsing("table"):
            source = source if isinstance(source, Table) else Table(source, copy=False)
        return _with_meta(source)
    return None


def _with_meta(table: Table) -> Columns:
    return Columns(table, keywords={str(k).upper(): v for k, v in table.meta.items()})


def other_tables(content: bytes, request: Request) -> list[Columns]:
    """The tables in a file that is not FITS."""
    if content.startswith(b"PAR1"):
        return [_with_meta(parquet_table(content))]
    text = _decode(content, request)
    if text.lstrip().startswith("<"):
        return _votables(text)
    if text.lstrip().startswith(("{", "[{", "[\n")):
        raise ValueError("it is JSON; save the table as CSV, ECSV or FITS")
    for name, start in _DESCRIBED.items():
        if start.match(text[:20000]):
            with parsing(f"{name.upper()} table"):
                lines = text.strip("\n").split("\n")
                table = Table.read(lines, format=f"ascii.{name}", guess=False)
            if not text.endswith("\n"):
                request.cautions.append(
                    "the last line has no line end, so the file may be truncated"
                )
            return [_with_meta(table)]
    return [read_text(text, request)]


def parquet_table(content: bytes) -> Table:
    parquet = require("pyarrow.parquet", "dask")
    with parsing("Parquet file"):
        arrow = parquet.read_table(io.BytesIO(content))
        if b"table_meta_yaml" in (arrow.schema.metadata or {}):  # units are in there
            return Table.read(io.BytesIO(content), format="parquet")
        # astropy needs pandas, and cannot read the text columns of other writers.
        names = [n for n in arrow.column_names if not n.startswith("__index_level_")]
        return Table({name: arrow[name].to_numpy() for name in names})


def _votables(text: str) -> list[Columns]:
    from astropy.io import votable

    if not re.search(r"<(\w+:)?VOTABLE", text):
        raise ValueError("it is a web page or XML, but not a VOTable")
    if re.search(
        r"<(?:\w+:)?STREAM\b(?:\"[^\"]*\"|'[^']*'|[^>\"'])*?href|<!ENTITY", text
    ):
        raise ValueError(
            "the VOTable refers to data kept elsewhere, which is not fetched; "
            "save it with the data inside"
        )
    body = re.sub(r"^\s*<\?xml[^>]*>", "", text)  # it may name the former encoding
    with parsing("VOTable"):
        declared = f'<?xml version="1.0" encoding="utf-8"?>{body}'
        document = votable.parse(io.BytesIO(declared.encode()), verify="ignore")
        systems = {
            (_VOTABLE_SYSTEMS[found.system], found.equinox)
            for found in document.iter_coosys()
            if found.system in _VOTABLE_SYSTEMS
        }
        keywords = {}
        if len(systems) == 1:
            keywords = dict(zip(("RADESYS", "EQUINOX"), systems.pop(), strict=True))
        return [
            Columns(found.to_table(use_names_over_ids=True), f"table {k}", keywords)
            for k, found in enumerate(document.iter_tables())
        ]


def _decode(content: bytes, request: Request) -> str:
    """Decode a file, with every line ending as a newline."""
    encoding = request.encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"{option('encoding')} is {encoding!r}, which is not a text encoding"
        ) from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"the text is truncated or damaged ({error})") from None
        # Digits are the same in every code page, so a wrong guess spoils only names.
        text = content.decode("cp1252", "replace")
        request.cautions.append(
            "assumed that the text, which is not UTF-8, is Windows-1252; "
            f"say otherwise with {option('encoding')}"
        )
    text = text.removesuffix("\x1a").replace("\ufeff", "")  # Ctrl-Z ends a DOS file
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(
            f"it is not FITS, Parquet or plain text: line {line} holds binary data "
            f"({control[0]!r})"
        )
    return text


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every other byte.
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > 0.4 * len(content[:400]) and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None
