"""The tables in a VOTable, each field with its own coordinate system."""

import io
import re
from html import unescape
from typing import Any

from astropy import units as u

from .._opening import parsing
from .columns import Columns

_ATTRIBUTES = r"(?:\"[^\"]*\"|'[^']*'|[^>\"'])*?"
_SYSTEMS = {"ICRS": "ICRS", "FK5": "FK5", "FK4": "FK4", "EQFK5": "FK5", "EQFK4": "FK4"}
_FAMILIES = {"GALACTIC": "galactic", "SUPERGALACTIC": "supergalactic"}
_FAMILIES |= dict.fromkeys(("ECLIPTIC", "ECLFK5", "ECLFK4"), "ecliptic")


def votables(text: str) -> list[Columns]:
    from astropy.io import votable

    if not re.search(r"<(\w+:)?VOTABLE", text):
        raise ValueError("it is a web page or XML, but not a VOTable")
    if re.search(rf"<(?:\w+:)?STREAM\b{_ATTRIBUTES}href|<!ENTITY", text):
        raise ValueError(
            "the VOTable refers to data kept elsewhere, which is not fetched; "
            "save it with the data inside"
        )
    body = re.sub(r"^\s*<\?xml[^>]*>", "", text)  # it may name the former encoding
    found = []
    with parsing("VOTable"):
        declared = f'<?xml version="1.0" encoding="utf-8"?>{body}'
        document = votable.parse(io.BytesIO(declared.encode()), verify="ignore")
        systems = {each.ID: _frame_cards(each) for each in document.iter_coosys()}
        # A field that names no system is in the only equatorial one.
        stated = [cards for cards in systems.values() if "RADESYS" in cards]
        keywords = (
            stated[0] if stated and stated.count(stated[0]) == len(stated) else {}
        )
        units = _unit_texts(body)
        for k, element in enumerate(document.iter_tables()):
            table = element.to_table(use_names_over_ids=True)
            for field, column in zip(element.fields, table.itercols(), strict=True):
                column.meta.update(systems.get(field.ref, {}) if field.ref else {})
                if unit := units.get((k, field.name)):
                    column.unit = u.UnrecognizedUnit(unit)
            found.append(Columns(table, f"table {k}", keywords))
    return found


def _frame_cards(coosys: Any) -> dict[str, Any]:
    system = str(coosys.system or "eq_FK5").upper().replace("_", "")
    equinox = coosys.equinox or ("B1950" if system == "ECLFK4" else None)
    if system in _SYSTEMS:
        return {"RADESYS": _SYSTEMS[system], "EQUINOX": equinox, "family": "equatorial"}
    if system in _FAMILIES:
        return {"family": _FAMILIES[system], "EQUINOX": equinox}
    return {}


def _unit_texts(body: str) -> dict[tuple[int, str], str]:
    """The unit of each table's fields as it is written, which astropy does not keep."""
    found, table = {}, -1
    for tag in re.finditer(
        rf"(?s:<!--.*?-->)|<(?:\w+:)?(TABLE|FIELD)\b({_ATTRIBUTES})>", body
    ):
        table += tag[1] == "TABLE"
        if tag[1] == "FIELD":
            pairs = re.findall(r"(\w+)\s*=\s*(?:\"([^\"]*)\"|'([^']*)')", tag[2])
            given = {name: unescape(a or b) for name, a, b in pairs}
            found[table, given.get("name", given.get("ID", ""))] = given.get("unit", "")
    return found
