"""A fit's options as JSON, with their units and tuples intact."""

import json
from typing import Any

import numpy as np
from astropy import units as u

from .units import parse_unit, unit_text


def encode(option: Any) -> str:
    # Readers disagree about these two characters at the break in a long card.
    return json.dumps(_plain(option)).replace("'", r"\u0027").replace("&", r"\u0026")


def decode(text: str) -> Any:
    return _rich(json.loads(text))


def _plain(option: Any) -> Any:
    if isinstance(option, u.Quantity):
        return {"value": option.value.tolist(), "unit": unit_text(option.unit)}
    if isinstance(option, np.ndarray | np.generic):
        return option.tolist()
    if isinstance(option, tuple | list):
        return [_plain(item) for item in option]
    if isinstance(option, dict):
        return {"items": {key: _plain(item) for key, item in option.items()}}
    return option


def _rich(option: Any) -> Any:
    if isinstance(option, list):
        return tuple(_rich(item) for item in option)
    if not isinstance(option, dict):
        return option
    if "items" in option:
        return {key: _rich(item) for key, item in option["items"].items()}
    return u.Quantity(option["value"], parse_unit(option["unit"]), subok=True)
