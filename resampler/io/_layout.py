"""How a text table is laid out: its separator, its header and its first row."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from . import _names
from ._cells import SPREADSHEET_ERROR, is_missing, is_numeric, tidy
from ._units import is_unit

SPACE = " "
_COMMENT = "#%!\\"
_FILLER = re.compile(r"[\s,;|\"]*|[\s,;|+:=-]*[-=]{4}[\s,;|+:=-]*|\s*```\w*\s*")
_SAMPLE = 60


class Layout(NamedTuple):
    """The shape of a text table."""

    separator: str
    start: int  # the index of the first line of data
    width: int
    names: list[str] | None
    units: list[str] | None


def is_comment(line: str) -> bool:
    text = line.lstrip()
    return text[:1] in _COMMENT and not SPREADSHEET_ERROR.match(text)


def has_content(line: str) -> bool:
    """False for comments, empty rows, rules and code fences."""
    if line[:1].isdigit():
        return True
    return not (is_comment(line) or (len(line) < 1000 and _FILLER.fullmatch(line)))


def split(line: str, separator: str) -> list[str]:
    """The tidy cells of one line."""
    if "#" in line and '"' not in line:
        line = re.split(r"(?<=\S)\s+#(?:\s|$)", line, maxsplit=1)[0]
    if separator == SPACE:
        if '"' not in line:
            cells = line.split()
        else:
            cells = [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)]
    elif '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return list(map(str.strip if line.isascii() else tidy, cells))


def find_layouts(lines: list[str]) -> list[Layout]:
    """The ways in which the lines could be a table, the likeliest first."""
    sample = _sample(lines)
    if not sample:
        raise ValueError("it holds no rows of numbers")

    def fitting(separator: str) -> list[str]:
        return [s for s in sample if sum(map(is_numeric, split(s, separator))) >= 2]

    rows = {separator: fitting(separator) for separator in "\t;|, "}
    most = max(map(len, rows.values()))
    if not most:
        raise ValueError(
            "it holds no rows of two or more numbers separated by commas, "
            f"semicolons, tabs, bars or spaces; one line is {sample[-1][:60]!r}"
        )
    likely = [separator for separator in rows if 2 * len(rows[separator]) > most]
    if likely[0] == "," and SPACE in likely and _commas_are_decimal(rows[SPACE]):
        likely = [SPACE, ","]
    elif likely[0] == "\t" and SPACE in likely:
        likely = ["\t", SPACE]  # tabs may only be there to align the columns
    else:
        likely = likely[:1]
    return [_layout(lines, rows[separator], separator) for separator in likely]


def _sample(lines: list[str]) -> list[str]:
    """Lines from the end of the table, which no preamble reaches."""
    found = []
    for line in reversed(lines):
        if has_content(line) and any(map(str.isdigit, line)):
            found.append(line)
            if len(found) == _SAMPLE:
                break
    return found[::-1]


def _commas_are_decimal(rows: list[str]) -> bool:
    """Whether most rows are like "1,5 2,5" rather than "1, 5, 2, 5"."""
    decimal = [
        all(is_numeric(c) and c.strip(",") == c for c in split(row, SPACE) if "," in c)
        for row in rows
    ]
    return 2 * sum(decimal) > len(rows)


def _layout(lines: list[str], sample: list[str], separator: str) -> Layout:
    rows = [split(line, separator) for line in sample]
    counts = Counter(map(len, rows))
    width = max(counts, key=lambda n: (counts[n], n))
    rows = [row for row in rows if len(row) == width]
    numeric = [
        k for k in range(width) if 2 * sum(is_numeric(r[k]) for r in rows) >= len(rows)
    ]

    def is_row(line: str) -> bool:
        cells = split(line, separator)
        return (
            len(cells) == width
            and sum(map(is_numeric, cells)) >= 2
            and all(is_numeric(cells[k]) or is_missing(cells[k]) for k in numeric)
        )

    usable = [i for i, line in enumerate(lines[:5000]) if has_content(line)]
    first = next((i for i in usable if is_row(lines[i])), None)
    if first is None:
        first = lines.index(sample[0])
    header = _find_header(lines[:first], separator, width)
    if header is None:
        # A spoilt first row must be reported, not passed over as a title.
        spoilt = (i for i in usable if i < first and _half_numeric(lines[i], separator))
        return Layout(separator, next(spoilt, first), width, None, None)
    at, names = header
    units = None
    for i in range(at + 1, first):
        cells = _unit_cells(lines[i], separator, len(names))
        if has_content(lines[i]) or cells:
            units, at = cells, i if cells else at
            break
    return Layout(separator, at + 1, len(names), names, units)


def _half_numeric(line: str, separator: str) -> bool:
    cells = [cell for cell in split(line, separator) if cell]
    digits = sum(bool(re.match(r"[(+-]?[.,]?\d", cell)) for cell in cells)
    return digits > 0 and (2 * digits > len(cells) or is_numeric(cells[0]))


def _header_cells(line: str, separator: str) -> list[str]:
    line = line.lstrip(" " + _COMMENT) if is_comment(line) else line
    if separator == SPACE and '"' not in line:
        # "RA (deg)" is one name.
        line = re.sub(r"(?<=\w) +(?=[(\[][^)\]]{0,40}[)\]])", "", line)
    return split(line, separator)


def _find_header(
    lines: list[str], separator: str, width: int
) -> tuple[int, list[str]] | None:
    """The index and cells of the line, above the data, that names the columns."""
    found: list[tuple[int, int, list[str]]] = []
    for i, line in enumerate(lines):
        comment = is_comment(line)
        if not (comment or has_content(line)):
            continue
        for used in dict.fromkeys((separator, SPACE, ",", ";")):
            cells = _header_cells(line, used)
            filled = [cell for cell in cells if cell]
            recognised = bool(_names.position_pairs(filled))
            numbers = sum(map(is_numeric, filled))
            if numbers > (len(filled) - 2 if recognised else 0):
                continue
            fits = len(filled) <= width and (
                len(cells) == width or (len(filled) == width and cells[0])
            )
            if recognised and fits:
                rank = 4 if comment else 5
            elif recognised and not comment:
                rank = 2  # kept, so that the rows are reported as not matching it
            elif fits and used == separator and 2 * len(filled) > width:
                units = _unit_cells(line, separator, width)
                if units and found and found[-1][1] == i - 1:
                    continue
                rank = 1 if comment else 3
            else:
                continue
            found.append((rank, i, cells[:width] if fits else cells))
    return max(found)[1:] if found else None


def _unit_cells(line: str, separator: str, width: int) -> list[str] | None:
    """The cells of a row of units, or None if the line is something else."""
    line = line.lstrip(" " + _COMMENT) if is_comment(line) else line
    cells = split(line, separator)
    cells = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in cells]
    if len(cells) != width or any(map(is_numeric, cells)):
        return None
    filled = [cell for cell in cells if not is_missing(cell)]
    known = sum(map(is_unit, filled))
    return cells if known and 2 * known >= len(filled) else None
