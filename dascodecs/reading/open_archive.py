"""`open_archive`: a store as a lazy xarray Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dascodecs.archive import physical
from dascodecs.archive.metadata import DATA, DISTANCE, STATE, TIME, TIME_ATTRIBUTES
from dascodecs.reading.bounds import Bounds, Spans
from dascodecs.reading.lazy_array import Window, joined, stacked
from dascodecs.reading.like_stores import shared
from dascodecs.reading.netcdf_attributes import for_netcdf
from dascodecs.reading.selection import Piece, Selection, covering, select
from dascodecs.storage import StrPath, locate

# Up to here the times of a selection are loaded, so that .sel works on them.
INDEXED_ROWS = 1 << 22


def open_archive(
    store: StrPath,
    time: Bounds = None,
    distance: Bounds = None,
    *,
    channel: Bounds = None,
    scaled: bool = False,
    group: str = "",
    like: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open part of a repacked or streamed store, without loading its whole time axis.

    Reading a missing or damaged chunk raises an error, where plain Zarr would give zeros.

    Parameters
    ----------
    store : path or URL
        A store, or a folder of dated stores.
    time : (start, end), optional
        Both are included, and either may be None or ``...``. ISO 8601 texts, datetimes,
        datetime64 or ObsPy's UTCDateTime, in UTC unless they say otherwise. The end may be a
        duration: a timedelta, a text such as ``"10s"``, or a number of seconds. If the store has
        no times, both are row numbers.
    distance : (start, end), optional
        Likewise, in the units of the coordinate ``distance``.
    channel : (first, last), optional
        Likewise, by number from 0.
    scaled : bool
        Give physical values: the samples times their ``data_scale``, plus their ``data_offset``.
        Samples whose files state neither stay as they are.
    group : str
        For files that held several arrays: ``"array_1"`` and so on give the others.
    like : str, optional
        In a folder of unlike stores, the name of one: it is opened with all that are like it.
    storage_options : mapping, optional
        For fsspec, if `store` is a URL.

    Returns
    -------
    xarray.Dataset
        ``data`` is a dask array. ``time`` is an index for up to 4,194,304 rows, and a dask
        array for more. Spans that select nothing give an empty one, and a warning.

    Raises
    ------
    OptionError
        The stores in the span differ in their channels, dtype, sample rate, units, scale or
        gauge length. The message lists the groups of like stores.
    UnfinishedStoreError
        The store's first job never finished. If a later one did not, there is a warning, and
        the result is what the store held before.

    Examples
    --------
    >>> import pathlib, tempfile, h5py, numpy as np, dascodecs
    >>> with tempfile.TemporaryDirectory() as name:
    ...     raw, store = pathlib.Path(name, "a.h5"), pathlib.Path(name, "a.zarr")
    ...     with h5py.File(raw, "w") as file:
    ...         file["Acoustic"] = np.arange(600, dtype="int16").reshape(100, 6)
    ...     _ = dascodecs.repack(raw, store, plain=True, sample_rate=10, start_time="2024-05-01")
    ...     ds = dascodecs.open_archive(store, ("2024-05-01T00:00:09.8", None), (0, 2))
    ...     ds["data"].values.tolist()
    [[588, 589, 590], [594, 595, 596]]
    """
    selection = select(locate(store, storage_options), Spans.of(time, distance, channel), group)
    selection = selection if like is None else selection.like(like, scaled)
    selection.warn_if_empty()
    return as_dataset(selection, scaled)


def as_dataset(selection: Selection, scaled: bool) -> xr.Dataset:
    """A selection as one lazy array, with attributes that ``to_netcdf`` takes."""
    selection.require_alike(scaled)
    pieces = selection.pieces or [selection.first]
    parts = list(dict.fromkeys(piece.part for piece in pieces))
    first = parts[0]
    arrays = [_samples(piece, scaled) for piece in pieces]
    data = stacked(arrays)
    indexed = len(data) <= INDEXED_ROWS
    if indexed:
        times = np.concatenate([p.part.times(p.rows) for p in pieces]).view(first.time_dtype)
    else:
        times = joined(
            [Window(p.part.snapshot, p.part.time, (p.rows,), first.time_dtype) for p in pieces]
        )

    about = {name: shared(it.attributes(name) for it in parts) for name in (DATA, TIME, DISTANCE)}
    about_time = {k: v for k, v in about[TIME].items() if k not in TIME_ATTRIBUTES}
    about_data = physical.once_scaled(about[DATA]) if scaled else about[DATA]
    about_all = shared(part.tree[part.group].attributes for part in parts)
    if scaled:
        about_all = physical.without_packing(about_all)
    coordinates = {
        TIME: xr.Variable(TIME, times, for_netcdf(about_time)),
        DISTANCE: xr.Variable(DISTANCE, pieces[0].distances, for_netcdf(about[DISTANCE])),
    }
    ds = xr.Dataset(
        {DATA: ((TIME, DISTANCE), data, for_netcdf(about_data))},
        xr.Coordinates(coordinates, indexes={}),
        for_netcdf(about_all) | ({STATE: "unfinished"} if selection.unfinished else {}),
    ).set_xindex(DISTANCE)
    return ds.set_xindex(TIME) if indexed else ds


def _samples(piece: Piece, scaled: bool) -> Any:
    part, span = piece.part, covering(piece.columns)
    data = joined([Window(part.snapshot, part.data, (piece.rows, span), part.data.dtype)])
    if piece.columns.size != span.stop - span.start:
        data = data[:, piece.columns - span.start]
    if scaled and part.scaling != physical.Scaling():
        data = data.map_blocks(part.scaling, dtype=part.scaling.dtype(data.dtype))
    return data
