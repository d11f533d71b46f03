"""The cards that a fit carries besides its own: the observation's, and the user's."""

import re
from collections.abc import Mapping
from typing import Any

from astropy.io import fits

_COMMENTARY = ("COMMENT", "HISTORY", "")
_DESCRIPTION = re.compile(r"RS(AXUNIT|OPT\d+)")
_DATE = re.compile(r"(DATE|MJD)-(OBS|BEG|AVG|END)")
_WHEN_AND_WHERE = _DATE, re.compile("TIMESYS"), re.compile("OBSGEO-.")
_FIXED_ON_SKY = re.compile(r"RA--|[GES]LON")
# Cards that would change how the file is read.
_RESERVED = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|GROUPS|EXTNAME|END|BSCALE|BZERO"
    r"|BLANK|BUNIT|CHECKSUM|DATASUM|RS(SHAPE|DTYPE|UNIT)"
    r"|RSOPT\d+|WCSAXES|(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA)\d+|(PC|CD|PV|PS)\d+_\d+"
    r"|(A|B|AP|BP)_(ORDER|\d+_\d+)|LONPOLE|LATPOLE|RADESYS|RADECSYS|EQUINOX|EPOCH"
)


def add_cards(
    header: fits.Header,
    of_fit: Mapping[str, Any] | None,
    of_user: Mapping[str, Any] | None = None,
) -> None:
    """Append the cards that a fit carries, and those given to override them.

    Where ``header`` has the card already, a carried one yields; a given one is refused.
    """
    carried, given = (fits.Header(each or {}, copy=True) for each in (of_fit, of_user))
    for key in filter(_DATE.fullmatch, given):
        for form in ("DATE", "MJD"):  # one fact, told twice
            carried.remove(f"{form}-{key[-3:]}", ignore_missing=True)
    for fact in () if _frame_has_observer(header) else _WHEN_AND_WHERE:
        if any(map(fact.fullmatch, [*carried, *given])):
            # Those of the WCS tell of the image that it was taken from.
            for key in list(filter(fact.fullmatch, header)):
                del header[key]
    taken = set(header)

    def is_own(key: str) -> bool:
        return key not in _COMMENTARY and bool(key in taken or _RESERVED.fullmatch(key))

    if key := next(filter(is_own, given), None):
        raise ValueError(
            f"header has {key}, but the fit itself sets the cards that describe its "
            "data, unit and coordinates; leave it out"
        )
    for source in (carried, given):
        for card in source.cards:
            if card.keyword in _COMMENTARY:
                header.append(card, end=True)
            elif not is_own(card.keyword):
                header.remove(card.keyword, ignore_missing=True)
                header.append(card)


def _frame_has_observer(header: fits.Header) -> bool:
    """Whether the time and place are part of the coordinates, as on the Sun."""
    longitudes = [
        kind[:4]
        for kind in header["CTYPE*"].values()
        if re.match("RA--|.LON|..LN", kind)
    ]
    apparent = header.get("RADESYS") == "GAPPT"
    return apparent or not all(map(_FIXED_ON_SKY.fullmatch, longitudes))


def carried_cards(header: fits.Header) -> fits.Header | None:
    """What `add_cards` appended to a stored header, after the fit's description."""
    last = max(k for k, key in enumerate(header) if _DESCRIPTION.fullmatch(key))
    cards = header.copy().cards[last + 1 :]
    found = fits.Header([c for c in cards if not _RESERVED.fullmatch(c.keyword)])
    if "RSUNIT" not in header and header.get("BUNIT", "1") != "1":
        found["BUNIT"] = header["BUNIT"]  # a unit that was not understood
    return found or None
