"""Delimited text as people save it.

astropy's readers guess among fixed formats and take a title for a header, so the
layout is found here, and every row has to agree with it.
"""

from typing import Any

import numpy as np
from astropy.table import Column, Table

from ._cells import is_missing, is_numeric, proves_mark
from ._columns import Columns
from ._layout import SPACE, Layout, find_layouts, has_content, is_comment, split
from ._request import Request
from ._units import parse_unit


def read_text(text: str, request: Request) -> Columns:
    """The columns of a text table. Those not plainly numbers stay text."""
    lines = text.split("\n")
    errors = []
    for layout in find_layouts(lines):
        try:
            return _read(lines, layout, request)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _read(lines: list[str], layout: Layout, request: Request) -> Columns:
    kept = [i for i in range(layout.start, len(lines)) if has_content(lines[i])]
    columns: Any = None
    if kept and request.decimal != ",":
        columns = _plain_numbers([lines[i] for i in kept], layout)
    marks = ""
    if columns is None:
        kept, rows = _rows(lines, kept, layout)
        columns = [np.array(c, dtype=object) for c in zip(*rows, strict=True)]
        _caution_comments(lines, columns[0] if rows else (), layout, request)
        marks = "".join(
            mark
            for mark in ".,"
            if any(mark in c and proves_mark(c, mark) for row in rows for c in row)
        )
    if not kept:
        raise ValueError("it holds no rows of numbers")
    if kept[-1] == len(lines) - 1:
        _check_last_number([lines[i] for i in kept[-50:]], kept[-1], layout)
    table: dict[str, Column] = {}
    numbered = {}
    for k, data in enumerate(columns):
        name = layout.names[k] if layout.names else ""
        if not name and (layout.names or (data.dtype == object and not any(data))):
            continue  # a trailing separator, or the unnamed index that pandas writes
        name = name or f"col{len(table) + 1}"
        while name in table:
            name += "_"  # the same name to the recogniser, which will report both
        unit = parse_unit(layout.units[k]) if layout.units else None
        data = data.astype(str) if data.dtype == object else data
        table[name] = Column(data, unit=unit)
        numbered[f"col{k + 1}"] = name
    return Columns(
        Table(table, copy=False),
        named=layout.names is not None,
        lines=np.array(kept) + 1,
        numbered=numbered,
        decimal=request.decimal,
        marks=marks,
    )


def _plain_numbers(rows: list[str], layout: Layout) -> Any:
    """The columns, by numpy's much quicker parser, if it can read every cell."""
    delimiter = None if layout.separator == SPACE else layout.separator
    try:
        data = np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return data.T if data.shape[1] == layout.width else None


def _rows(
    lines: list[str], kept: list[int], layout: Layout
) -> tuple[list[int], list[list[str]]]:
    used, rows = [], []
    for i in kept:
        cells = split(lines[i], layout.separator)
        # The header comes again where files were joined end to end.
        if cells == layout.names or all(map(is_missing, cells)):
            continue
        if len(cells) < layout.width or any(cells[layout.width :]):
            raise _ragged(lines[i], i, len(cells), layout, last=i == kept[-1])
        used.append(i)
        # No number is this long, and one long cell would widen its whole column.
        rows.append(
            [c if len(c) <= 80 else f"{c[:40]}…" for c in cells[: layout.width]]
        )
    return used, rows


def _caution_comments(
    lines: list[str], first_column: Any, layout: Layout, request: Request
) -> None:
    """In a first column of names, "#12" may be a name and not a comment."""
    if any(is_numeric(cell) for cell in first_column[:20]):
        return
    for i in range(layout.start, len(lines)):
        cells = split(lines[i], layout.separator) if is_comment(lines[i]) else []
        if len(cells) == layout.width and sum(map(is_numeric, cells)) >= 2:
            request.cautions.append(
                f"line {i + 1}, and any like it, is skipped as a comment; if it is a "
                "row, put its first cell in quotes"
            )
            return


def _ragged(
    line: str, index: int, count: int, layout: Layout, last: bool
) -> ValueError:
    if line.count('"') % 2:
        cause = "a quote is left open, and a cell cannot run over several lines"
    elif count > layout.width and layout.separator == ",":
        cause = "numbers with decimal commas need quotes, or another separator"
    elif count > layout.width and layout.separator == SPACE:
        cause = "a name or a cell with a space in it needs quotes"
    elif count < layout.width and last:
        cause = "the file may be truncated, or end in a line that is not data"
    else:
        cause = "every row needs every cell (write nan in an empty one)"
    other = "the header has" if layout.names else "the other rows have"
    return ValueError(
        f"line {index + 1} ({line.strip()[:60]!r}) has {count} cells, but {other} "
        f"{layout.width}; {cause}"
    )


def _check_last_number(rows: list[str], index: int, layout: Layout) -> None:
    """Catch a file cut inside its last number, where a fixed format gives it away."""

    def tail(row: str) -> int:
        cell = split(row, layout.separator)[-1].replace(",", ".")
        return len(cell.partition(".")[2])

    *others, last = map(tail, rows)
    if len(others) >= 5 and len(set(others)) == 1 and last < others[0]:
        raise ValueError(
            f"line {index + 1} ends in a number with fewer digits than those above it, "
            "and without a line end, so the file seems truncated; if it is whole, "
            "add the line end"
        )
