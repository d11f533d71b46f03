"""`read_samples`: telling what a source is, and handing it to its reader."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.units import Quantity, UnitsError
from astropy.utils.exceptions import AstropyWarning

from .._coordinates.frames import plain_angles
from .._inputs import choose
from .._warnings import warn
from . import _hdus
from ._frames import given_frame
from ._images.chips import file_samples
from ._images.companion_files import with_companions
from ._images.fits_image import science_images
from ._images.to_samples import (
    ImageSource,
    image_samples,
    is_array_and_wcs,
    memory_image,
)
from ._join import concatenated, join_samples
from ._opening import locate, opened, parsing
from ._request import NothingUsable, Request, listing, option
from ._samples import Samples
from ._spectra.channels import checked_average, checked_channels, chosen_channels
from ._spectra.sdfits import is_sdfits, sdfits_parts
from ._spectra.standards import checked_specsys, in_standard
from ._spectra.velocity import check_velocity_options, with_velocities
from ._tables.columns import Columns
from ._tables.file_formats import (
    fits_table,
    memory_table,
    other_tables,
    table_in_images,
)
from ._tables.healpix import is_healpix
from ._tables.positions import candidates
from ._tables.scans import with_scans, without_labels
from ._tables.selection import NothingSelected, conditions, selected
from ._tables.to_samples import choose_table, table_samples
from ._units import given_unit


def read_samples(
    source: Any,
    *,
    coords: Sequence[str] | str | None = None,
    value: Sequence[str] | str | None = None,
    error: Any = None,
    variance: Any = None,
    weight: Any = None,
    flags: Any = None,
    flag_bits: int | None = None,
    frame: Any = None,
    coord_unit: Any = None,
    unit: Any = None,
    hdu: int | str | tuple[str, int] | None = None,
    subtract_velocity: str | None = None,
    divide_by_area: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    group_by: Sequence[str] | str | None = None,
    select: Mapping[str, Any] | Sequence[str] | str | None = None,
    channels: slice | None = None,
    average: int | None = None,
    specsys: str | None = None,
    doppler: str | None = None,
    rest: Quantity | None = None,
    shared_channels: bool | None = None,
) -> Samples:
    """Read a table, an image or a cube as samples.

    Whatever is not given is recognised by its usual name. Anything ambiguous is an
    error that lists the choices, and anything assumed is a `ResamplerWarning`.

    Parameters
    ----------
    source : path, Table, HDU, HDUList, NDData, (array, WCS), or a list of these
        A local file: FITS (``"file.fits[2]"`` picks an HDU), SDFITS, ECSV, VOTable,
        Parquet, CSV or other text, compressed or not. A URL is refused. A dict of
        columns, a structured array or a DataFrame is a table. A list is joined.
    coords : sequence of str, optional
        The columns of the coordinates. On the sky: longitude, latitude and perhaps a
        spectral coordinate. Text without a header has ``"col1"``, ``"col2"``, ...
    value : str or sequence of str, optional
        The column of the values. Several columns become channels.
    error, variance, weight : optional
        One of: the standard errors, the variances, or the inverse variances. Each is
        a column, an extension's name, ``"[2]"`` for HDU 2, another FITS file, an
        array or a constant; without a unit, it follows that of the values.
        ``error=False`` reads none.
    flags : optional
        Given in the same ways; a sample whose flag is not 0 is masked. False reads
        none.
    flag_bits : int, optional
        Mask only the samples whose flag has one of these bits.
    frame : str or frame, optional
        The celestial frame of the result. Positions that state another are converted;
        the rest are taken to be in it. ``"none"`` means flat coordinates.
    coord_unit : unit or sequence of units, optional
        The unit of the coordinate columns, in place of any that the file states.
    unit : unit, optional
        The unit of the values, in place of any that the file states.
    hdu : int, str or (str, int), optional
        The HDU of a FITS file, or the number (from 0) of a table in a VOTable.
    subtract_velocity : str, optional
        For SDFITS: a column to subtract from the velocity of each channel in its row.
        See ``shared_channels``.
    divide_by_area : bool, optional
        For images of flux per pixel: divide by each pixel's area in square
        arcseconds, since a fit treats values as surface brightness.
    encoding : str, optional
        The encoding of a text file that is neither UTF-8 nor marked.
    decimal : {".", ","}, optional
        The decimal mark of a text file in which it is ambiguous.
    group_by : str or sequence of str, optional
        The columns that tell one scan from another, for `Samples.groups`. By default,
        those named like a scan, a feed, a polarisation or an IF.
    select : dict, str or sequence of str, optional
        The rows of a table to keep: ``{"IFNUM": 0, "SCAN": range(20, 41)}``, or
        conditions such as ``["SCAN=20:40", "TSYS<60"]``, which all have to hold.
    channels : slice, optional
        The channels of spectra or of a cube to keep, counted from 0.
    average : int, optional
        Replace each run of this many channels by its mean.
    specsys : str, optional
        The standard of rest to convert the spectra to, such as ``"LSRK"`` or
        ``"BARYCENT"``. By default SDFITS is in the one that the telescope tracked.
    doppler : {"radio", "optical", "relativistic"}, optional
        Make the spectral axis a velocity of this convention.
    rest : Quantity, optional
        The rest frequency or wavelength, in place of any that the file states.
    shared_channels : bool, optional
        For SDFITS: whether the rows are shifted onto one ``spectral_axis``, or each
        channel becomes a sample with a ``spectral`` coordinate. By default the former,
        except with ``subtract_velocity``.

    Returns
    -------
    Samples

    Examples
    --------
    >>> from astropy import units as u
    >>> from resampler.io import read_samples
    >>> table = {"GLON": [1, 2] * u.deg, "GLAT": [0, 0] * u.deg, "T": [5, 6] * u.K}
    >>> read_samples(table)
    <Samples: 2, galactic
      positions: GLON, GLAT in deg, galactic
      values: T in K>
    """
    keywords = dict(locals())
    source, doppler, rest = map(keywords.pop, ("source", "doppler", "rest"))
    check_velocity_options(doppler, rest)
    several = isinstance(source, list | tuple) and not (
        isinstance(source, fits.HDUList) or is_array_and_wcs(source)
    )
    if several and not source:
        raise ValueError("source is an empty list; it must name at least one file")
    sources = source if several else [source]
    parts = with_rows(
        partial(read_part, sources[place], **keywords | companions)
        for place, companions in with_companions(sources, keywords)
    )
    return with_velocities(join_samples(parts), doppler, rest)


def read_part(source: Any, **keywords: Any) -> Samples:
    """One source, by the keywords of `read_samples`, for `join_samples` to finish.

    Spectra keep the channels of each row, so that they are interpolated only once.
    """
    arguments = inspect.signature(read_samples).bind(source, **keywords)
    arguments.apply_defaults()
    return _read_one(source, _checked(arguments.arguments))


def with_rows(readers: Iterable[Callable[[], Any]]) -> list[Any]:
    """What each reader gives, but for those whose source has no selected row."""
    found, refusals = [], []
    for reader in readers:
        try:
            found.append(reader())
        except NothingSelected as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0]
    return found


def _checked(given: Mapping[str, Any]) -> Request:
    noises = [(k, given[k]) for k in ("error", "variance", "weight")]
    noises = [item for item in noises if item[1] is not None]
    if len(noises) > 1:
        raise ValueError(f"give only one of {listing(option(k) for k, _ in noises)}")
    for name, item in (*noises, ("flags", given["flags"])):
        if item is True:
            raise ValueError(f"{name} is True; leave it out to have it looked for")
    bits, units, decimal = given["flag_bits"], given["coord_unit"], given["decimal"]
    if bits is not None and not (
        isinstance(bits, int | np.integer) and 0 <= bits < 2**64
    ):
        raise ValueError(
            f"{option('flag_bits')} is {bits!r}; it must be a whole number that "
            "is not negative"
        )
    if (shared := given["shared_channels"]) not in (None, True, False):
        raise ValueError(f"shared_channels is {shared!r}; it must be True or False")
    return Request(
        coords=_column_names(given["coords"], "coords"),
        value=_column_names(given["value"], "value"),
        noise=noises[0] if noises else None,
        flags=given["flags"],
        flag_bits=given["flag_bits"],
        frame=given_frame(given["frame"]),
        coord_unit=tuple(units) if isinstance(units, list) else units,
        unit=given_unit(given["unit"], "unit"),
        hdu=given["hdu"],
        subtract_velocity=given["subtract_velocity"],
        divide_by_area=given["divide_by_area"],
        encoding=given["encoding"],
        decimal=None if decimal is None else choose(decimal, ".,", "decimal"),
        group_by=_column_names(given["group_by"], "group_by"),
        select=conditions(given["select"]),
        channels=checked_channels(given["channels"]),
        average=checked_average(given["average"]),
        specsys=checked_specsys(given["specsys"]),
        shared_channels=shared,
    )


def _column_names(given: Any, argument: str) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"{argument} is {given!r}; it must be column names ('col1', 'col2', ... "
            "for text without a header)"
        )
    return names


def _read_one(source: Any, request: Request) -> Samples:
    is_path = isinstance(source, str | os.PathLike)
    try:
        with warnings.catch_warnings():
            # Real files break small rules all the time; what matters is checked here.
            warnings.simplefilter("ignore", AstropyWarning)
            samples = (_from_file if is_path else _from_memory)(source, request)
            samples = in_standard(samples, request)
        _check_usable(samples)
    except (ValueError, UnitsError) as error:
        if is_path and not isinstance(error, UnicodeError):
            error.args = (f"{os.fspath(source)}: {error}",)
        raise
    for caution in dict.fromkeys(request.cautions):
        warn(caution)
    return replace(samples, notes=tuple(dict.fromkeys(request.notes)))


def _check_usable(samples: Samples) -> None:
    axes = samples.coordinates
    if samples.on_sky:
        axes = plain_angles(axes, None)[:2]
    if not np.all([np.isfinite(axis) for axis in axes], axis=0).any():
        raise NothingUsable("no sample has a position: each lacks a coordinate")
    values = np.asarray(samples.values)
    if not (np.isfinite(values[0]).any() or np.isfinite(values).any()):
        raise NothingUsable("every value is missing")


def _from_file(source: Any, request: Request) -> Samples:
    path, request.hdu = locate(source, request.hdu)
    with opened(path) as content:
        if not isinstance(content, bytes):
            return _from_hdus(content, request)
        tables = other_tables(content, request)
    if request.hdu is not None:
        numbers = [str(k) for k in range(len(tables))]
        tables = [tables[int(choose(str(request.hdu), numbers, option("hdu")))]]
    return _from_tables(tables, None, request)


def _from_memory(source: Any, request: Request) -> Samples:
    if isinstance(source, fits.HDUList):
        return _from_hdus(source, request)
    request.refuse(f"a {type(source).__name__}", "hdu")
    if (image := memory_image(source)) is not None:
        return _from_image(image, request)
    if (table := memory_table(source)) is not None:
        return _from_tables([table], None, request)
    raise ValueError(
        f"source is a {type(source).__name__}; it must be a path, a table, an HDU, "
        "an NDData, or an (array, WCS) pair"
    )


def _from_hdus(hdus: fits.HDUList, request: Request) -> Samples:
    with parsing("FITS file"):
        primary = hdus[0].header
    if request.hdu is None and (table := table_in_images(hdus)) is not None:
        return _from_tables([table], primary, request)
    images = science_images(hdus, request.hdu)
    among = hdus if request.hdu is None else [_hdus.select(hdus, request.hdu)]
    on_sky = any("CTYPE2" in hdu.header for hdu in images)
    on_sky &= not is_healpix(primary)  # the images of such a cube have its channels
    columns_named = request.coords is not None or request.value is not None
    if columns_named or not on_sky:
        tables = [
            fits_table(hdu, _hdus.label(hdus, hdu), primary)
            for hdu in among
            if _hdus.is_table(hdu)
        ]
        if tables and (columns_named or not images or any(map(candidates, tables))):
            return _from_tables(tables, primary, request)
    if not images:
        where = "the file" if request.hdu is None else _hdus.label(hdus, among[0])
        raise ValueError(
            f"{where} holds no table and no image of values; choose with "
            f"{option('hdu')} among {_hdus.contents(hdus)}"
        )
    return file_samples(hdus, images, request, _from_image)


def _from_tables(tables: list[Columns], primary: Any, request: Request) -> Samples:
    named = (*(request.coords or ()), *(request.value or ()))
    spectra = [t for t in tables if is_sdfits(t) and all(map(t.matches, named))]
    if spectra:
        return concatenated(sdfits_parts(spectra, primary, request))
    columns, request = selected(choose_table(tables, request), request)
    samples = table_samples(without_labels(columns, request), request)
    request.refuse("a table without SDFITS spectra", "subtract_velocity")
    return chosen_channels(with_scans(samples, columns, request), request)


def _from_image(image: ImageSource, request: Request) -> Samples:
    request.refuse("an image, which has no rows", "group_by")
    if request.select:
        raise ValueError(
            f"{option('select')} does not apply to an image, which has no rows"
        )
    samples = replace(image_samples(image, request), groups_are_final=True)
    return chosen_channels(samples, request)
