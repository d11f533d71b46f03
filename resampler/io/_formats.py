"""The tables in a file of any format."""

import io
import re
from typing import Any

from astropy.io import fits
from astropy.table import Table

from .._extras import require
from ._columns import Columns
from ._decode import decode
from ._files import parsing
from ._request import Request
from ._text import read_text

# Text formats that describe themselves, by how they begin.
_DESCRIBED = {
    "ecsv": re.compile(r"\s*# %ECSV"),
    "ipac": re.compile(r"(?:\\.*\n|\n)*\|.*\|\s*\n\| *(?:double|float|real|int|char)"),
    "mrt": re.compile(r"Title:(?s:.*?)Byte-by-byte Description"),
}
_VOTABLE_SYSTEMS = {"ICRS": "ICRS", "eq_FK5": "FK5", "eq_FK4": "FK4"}


def fits_table(hdu: Any, label: str, primary: fits.Header | None) -> Columns:
    """The table in an HDU, sharing its memory."""
    with parsing("FITS table"):
        table = Table.read(hdu, unit_parse_strict="silent", mask_invalid=False)
        keywords = dict(hdu.header)
        for name in ("RADESYS", "RADECSYS", "EQUINOX"):
            if primary is not None and name in primary:
                keywords.setdefault(name, primary[name])
    return Columns(table, label, keywords)


def memory_table(table: Table) -> Columns:
    """A table whose keywords, if any, are in its ``meta``."""
    return Columns(table, keywords={str(k).upper(): v for k, v in table.meta.items()})


def other_tables(content: bytes, request: Request) -> list[Columns]:
    """The tables in a file that is not FITS."""
    if content.startswith(b"PAR1"):
        return [memory_table(parquet_table(content))]
    text = decode(content, request)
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
            return [memory_table(table)]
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
