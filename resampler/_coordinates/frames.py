"""Positions on the sky as plain angles, in whichever frame is asked for."""

from typing import Any

import numpy as np
from astropy import coordinates as ac
from astropy import units as u
from astropy.time import Time
from astropy.wcs import WCS
from astropy.wcs.utils import celestial_frame_to_wcs, wcs_to_celestial_frame
from numpy.typing import NDArray

from .._inputs import as_float64, convert, take_apart, with_unit
from .solar import SOLAR_AXES, SolarFrame

Floats = NDArray[np.float64]


def as_skycoord(given: Any, name: str) -> ac.SkyCoord:
    if isinstance(given, ac.SkyCoord):
        return given
    positions = ac.SkyCoord | ac.BaseCoordinateFrame
    items = given if isinstance(given, list | tuple) and given else [given]
    if not all(isinstance(item, positions) and item.has_data for item in items):
        raise ValueError(
            f"{name} is a {type(given).__name__}; it must be a SkyCoord, such as "
            "SkyCoord(lon, lat, unit='deg', frame='icrs')"
        )
    return ac.SkyCoord(given)


def as_frame(given: Any, name: str) -> ac.BaseCoordinateFrame:
    """A frame without data, from a name, a frame or a SkyCoord."""
    if isinstance(given, str):
        given = ac.frame_transform_graph.lookup_name(given.lower()) or given
    if isinstance(given, type) and issubclass(given, ac.BaseCoordinateFrame):
        given = given()
    frame = getattr(given, "frame", given)
    if not isinstance(frame, ac.BaseCoordinateFrame):
        raise ValueError(
            f"{name} is {given!r}; it must be an astropy frame or the name of one, "
            "such as 'icrs' or 'galactic'"
        )
    return frame.replicate_without_data()


def is_one_frame(frame: ac.BaseCoordinateFrame) -> bool:
    """False if each position has a frame of its own, as with an array of times."""
    attributes = (getattr(frame, name) for name in frame.frame_attributes)
    return not any(getattr(attribute, "shape", ()) for attribute in attributes)


def same_frame(one: ac.BaseCoordinateFrame, other: ac.BaseCoordinateFrame) -> bool:
    return is_one_frame(one) and is_one_frame(other) and one.is_equivalent_frame(other)


def angles(positions: ac.SkyCoord, frame: Any = None) -> tuple[Floats, Floats]:
    """Flat longitudes and latitudes in radians, NaN where they are masked."""
    lon, lat, radians = plain_angles(positions, frame)
    return lon * radians, lat * radians


def from_degrees(lon: Floats, lat: Floats, frame: Any) -> ac.SkyCoord:
    """Positions that take over these arrays, and may write to them."""
    np.clip(lat, -90, 90, out=lat)  # rounding can pass a pole
    direction = ac.UnitSphericalRepresentation(
        ac.Longitude(lon, u.deg, copy=False),
        ac.Latitude(lat, u.deg, copy=False),
        copy=False,
    )
    return ac.SkyCoord(frame.realize_frame(direction, copy=False), copy=False)


def plain_angles(positions: ac.SkyCoord, frame: Any) -> tuple[Floats, Floats, float]:
    """Longitudes and latitudes, uncopied where possible, and their unit in radians."""
    spherical = ac.UnitSphericalRepresentation | ac.SphericalRepresentation
    with np.errstate(invalid="ignore"):
        data = (positions if frame is None else in_frame(positions, frame)).data
        if not isinstance(data, spherical):
            data = _in_float64(data).represent_as(ac.UnitSphericalRepresentation)
    lon, lat = (
        as_float64(take_apart(angle, "coordinates")).ravel()
        for angle in (data.lon, data.lat)
    )
    unit = data.lat.unit
    return (
        convert(lon, data.lon.unit, unit, "longitude", "latitude"),
        lat,
        unit.to(u.rad),
    )


def unmasked(positions: ac.SkyCoord) -> ac.SkyCoord:
    """Positions with NaN for a mask, which not every astropy can pickle."""
    data = positions.data
    if not any(hasattr(getattr(data, name), "mask") for name in data.components):
        return positions
    with np.errstate(invalid="ignore"):
        return ac.SkyCoord(positions.realize_frame(_in_float64(data)))


def _in_float64(data: Any) -> Any:
    """The same positions without velocities or masks, so that any transform works."""
    parts = {name: take_apart(getattr(data, name), name) for name in data.components}
    columns = {name: with_unit(as_float64(p), p.unit) for name, p in parts.items()}
    if "lat" in columns:  # a pole in float32 radians lies just beyond the pole
        pole = (90 * u.deg).to(columns["lat"].unit)
        columns["lat"] = np.clip(columns["lat"], -pole, pole)
    if "distance" in columns:
        columns["distance"] = ac.Distance(columns["distance"], allow_negative=True)
    return type(data)(**columns)


def in_frame(positions: ac.SkyCoord, frame: Any) -> ac.SkyCoord:
    if same_frame(positions.frame, frame):
        return positions
    # Unlike the SkyCoord, its bare frame does not lend its equinox to the target.
    source = positions.frame.realize_frame(_in_float64(positions.data))
    try:
        with np.errstate(invalid="ignore"):
            return ac.SkyCoord(source.transform_to(frame), copy=False)
    except (ac.ConvertError, TypeError, AttributeError) as error:
        raise ValueError(
            f"the samples' frame, {source.name}, does not transform to the "
            f"target's, {frame.name}: {error}"
        ) from error


def north_angle(centre: ac.SkyCoord, frame: Any) -> float:
    """The position angle at ``centre`` of another frame's north, in degrees."""
    north = in_frame(centre, frame).directional_offset_by(0 * u.deg, 1 * u.arcsec)
    own = centre.frame.replicate_without_data()
    return float(centre.position_angle(in_frame(north, own)).deg)


def frame_of_wcs(wcs: WCS) -> ac.BaseCoordinateFrame:
    wcs.wcs.set()
    # astropy knows none of these, and takes an ecliptic for an equator.
    kind = wcs.wcs.ctype[wcs.wcs.lng][:4]
    if kind == "SLON":
        return ac.Supergalactic()
    if kind == "ALON":
        return ac.AltAz()
    if kind in ("ELON", "HLON"):
        year = 2000.0 if np.isnan(wcs.wcs.equinox) else wcs.wcs.equinox
        calendar = "byear" if wcs.wcs.radesys.startswith("FK4") else "jyear"
        return ac.BarycentricMeanEcliptic(equinox=Time(year, format=calendar))
    try:
        return wcs_to_celestial_frame(wcs)
    except ValueError:
        if kind in SOLAR_AXES:  # astropy knows these only if sunpy has been imported
            return SolarFrame.of_wcs(wcs)
        raise ValueError(
            f"astropy knows no frame for the axes of wcs, {list(wcs.wcs.ctype)} "
            f"with RADESYS {wcs.wcs.radesys!r}"
        ) from None


def wcs_in_frame(frame: ac.BaseCoordinateFrame, projection: str) -> WCS | None:
    """A WCS with nothing but its axes named, or None if FITS has no such frame."""
    if isinstance(frame, SolarFrame):
        return frame.wcs(projection)
    if type(frame) is ac.AltAz and frame.obstime is None:  # FITS allows any xLON, xLAT
        wcs = WCS(naxis=2)
        wcs.wcs.ctype = [f"ALON-{projection}", f"ALAT-{projection}"]
        return wcs
    if type(frame) in (ac.Supergalactic, ac.BarycentricMeanEcliptic):
        wcs = WCS(naxis=2)
        letter = "S" if type(frame) is ac.Supergalactic else "E"
        wcs.wcs.ctype = [f"{letter}{axis}-{projection}" for axis in ("LON", "LAT")]
        if letter == "E":
            wcs.wcs.radesys, wcs.wcs.equinox = "FK5", frame.equinox.jyear
        return wcs
    try:
        wcs = celestial_frame_to_wcs(frame, projection)
    except ValueError:
        return None
    # astropy takes a frame of offsets from an ICRS position for ICRS itself.
    return wcs if frame_of_wcs(wcs).name == frame.name else None
