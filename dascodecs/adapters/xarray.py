"""An ``encoding`` for ``to_zarr`` under which xarray and zarr change no bit."""

import math
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.conventions import CF_RELATED_DATA

from dascodecs.adapters.chunking import ceil_div, chunk_shape, fitting_length
from dascodecs.adapters.formats import ZARR_PYTHON_3, ZarrFormat, resolve_format
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import OptionError

# Chunks this many times smaller than both the ideal and the dask chunks deserve a warning.
_SPLINTER_FACTOR = 16

# xarray counts in the finer of the units of the dates and of the epoch. With a round epoch and
# dates in seconds or microseconds, a nanosecond rounds to zero and every date is written as NaT.
_DATE_UNITS = "nanoseconds since 1970-01-01 00:00:00.000000001"
_DURATION_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def encoding(
    ds: xr.Dataset | xr.DataArray,
    codec: FrameCodec,
    zarr_format: int | None = None,
    *,
    chunks: Mapping[Any, int] | None = None,
    shards: Mapping[Any, int] | None = None,
) -> dict[Hashable, dict[str, Any]]:
    """Build the ``encoding`` argument of ``to_zarr`` that stores `ds` with `codec`.

    Every variable is stored as it is in memory. What it remembers of the file it came from
    (compressor, chunks, packing, fill value) is dropped, and dates become int64 nanoseconds.

    Parameters
    ----------
    ds : xarray.Dataset or xarray.DataArray
        What will be written. It is not changed.
    codec : FrameCodec
        Encodes numbers and times; strings keep zarr's own compression. A lossy codec is given
        only the floating-point data variables.
    zarr_format : {2, 3}, optional
        The same as is passed to ``to_zarr``. By default, zarr's default.
    chunks : mapping of dimension to int, optional
        Chunk lengths. By default chunks hold about 4 MiB and line up with the dask chunks.
    shards : mapping of dimension to int, optional
        Shard lengths, for format 3. Along other dimensions a shard is one dask chunk, or the
        whole array.

    Returns
    -------
    dict
        The encoding of each variable, by name.

    Examples
    --------
    >>> import numpy as np, xarray as xr, dascodecs
    >>> ds = xr.Dataset({"data": (("time", "distance"), np.zeros((100, 8), "int16"))})
    >>> store = {}
    >>> enc = dascodecs.encoding(ds, dascodecs.ZigZagPFor(), zarr_format=2)
    >>> _ = ds.to_zarr(store, zarr_format=2, encoding=enc)
    >>> xr.open_zarr(store)["data"].dtype
    dtype('int16')
    """
    if isinstance(ds, xr.DataArray):
        if ds.name is None:
            raise OptionError("the DataArray needs a name: call .rename('data') first")
        ds = ds.to_dataset()
    if not isinstance(codec, FrameCodec):
        raise TypeError(f"codec must be a dascodecs codec, such as ZigZagPFor(), not {codec!r}")
    version = resolve_format(zarr_format)
    if shards and version == 2:
        raise OptionError("shards need Zarr format 3")
    _check_lengths("chunks", chunks or {}, ds)
    _check_lengths("shards", shards or {}, ds)

    # An entry replaces the variable's own encoding, so every variable gets one.
    result: dict[Hashable, dict[str, Any]] = {}
    for name, variable in ds.variables.items():
        kind = variable.dtype.kind
        entry = {key: variable.encoding[key] for key in CF_RELATED_DATA if key in variable.encoding}
        # zarr 2 reads a chunk that zarr 3 left out of a format 2 array as uninitialised memory.
        entry["write_empty_chunks"] = True
        entry |= _grid(name, variable, chunks or {}, shards or {})
        if kind in "mM":
            entry |= _time_encoding(name, variable)
        if kind in "fc":
            entry |= _float_fill(variable.dtype, version)
        if kind in "biufcmM" and (codec.lossless or (kind == "f" and name in ds.data_vars)):
            entry |= _codec_encoding(codec, version)
        result[name] = entry
    return result


def _codec_encoding(codec: FrameCodec, version: ZarrFormat) -> dict[str, Any]:
    if version == 3:
        return {"serializer": codec.serializer(), "compressors": None, "filters": None}
    if ZARR_PYTHON_3:
        return {"compressors": (codec,), "filters": None}
    return {"compressor": codec, "filters": None}


def _float_fill(dtype: np.dtype[Any], version: ZarrFormat) -> dict[str, Any]:
    """Replace xarray's fill value, NaN, with one that equals only its own bits.

    Appends forget ``write_empty_chunks``, and zarr then drops chunks equal to the fill value.
    It compares 0.0 by its bits, but takes any NaN for any other and complex -0.0 for 0.0.
    """
    if version == 2:
        return {"_FillValue": None}
    largest = float(np.finfo(dtype).max)
    return {"_FillValue": None, "fill_value": complex(largest, largest) if dtype.kind == "c" else 0}


def _time_encoding(name: Hashable, variable: xr.Variable) -> dict[str, Any]:
    """Use the finest unit: xarray would fit one to these values, and round what is appended."""
    dtype = variable.dtype
    unit = np.datetime_data(dtype)[0] if isinstance(dtype, np.dtype) else dtype.unit
    if dtype.kind == "m":
        # Durations have no epoch to force a finer unit with, so they keep their own.
        return {"units": _DURATION_UNITS[unit], "dtype": "int64"}
    if unit != "ns":
        values = variable.values
        if ((values < np.datetime64("1678")) | (values >= np.datetime64("2262"))).any():
            raise OptionError(f"{name!r} holds times beyond the years 1678 to 2261")
    return {"units": _DATE_UNITS, "dtype": "int64"}


def _check_lengths(option: str, lengths: Mapping[Any, int], ds: xr.Dataset) -> None:
    for dim, length in lengths.items():
        if dim not in ds.sizes:
            raise OptionError(f"{option} names {dim!r}, but the dimensions are {list(ds.sizes)}")
        if not isinstance(length, int | np.integer) or length < 1:
            raise OptionError(f"{option}[{dim!r}] must be a positive integer, not {length!r}")


def _grid(
    name: Hashable, variable: xr.Variable, chunks: Mapping[Any, int], shards: Mapping[Any, int]
) -> dict[str, Any]:
    """Choose chunks and shards such that no two dask tasks write the same stored object."""
    if not variable.ndim:
        return {}
    sharded = any(dim in shards for dim in variable.dims)
    ideal = chunk_shape(variable.shape, getattr(variable.dtype, "itemsize", 8) or 1)
    pieces = variable.chunks or [(extent,) for extent in variable.shape]
    chunk_lengths, shard_lengths, attainable = [], [], []
    for dim, extent, length, blocks in zip(
        variable.dims, variable.shape, ideal, pieces, strict=True
    ):
        # Every boundary between dask chunks is a multiple of this; 0 if there is no boundary.
        step = math.gcd(*blocks[:-1])
        outer = shards.get(dim, step)
        if dim in chunks:
            chunk = best = int(chunks[dim])
        else:
            chunk = fitting_length(outer, length) if outer else length
            best = min(length, shards.get(dim, max(blocks)))
        shard = int(outer or max(1, ceil_div(extent, chunk)) * chunk)
        if sharded and shard % chunk:
            raise OptionError(
                f"along {dim!r}, shards of {shard} are not a multiple of chunks of {chunk}"
            )
        # Some releases of xarray check only the chunks, and let tasks overwrite a shared shard.
        if sharded and step % shard:
            raise OptionError(
                f"the dask chunks of {name!r} would share shards: "
                f"call ds.chunk({{{dim!r}: {shard}}}) first"
            )
        chunk_lengths.append(chunk)
        shard_lengths.append(shard)
        attainable.append(best)
    if math.prod(chunk_lengths) * _SPLINTER_FACTOR < math.prod(attainable):
        warnings.warn(
            f"only chunks of {tuple(chunk_lengths)} line up with the uneven dask chunks of "
            f"{name!r}, which is slow and compresses badly: even them out with ds.chunk(...)",
            stacklevel=3,
        )
    grid = {"chunks": tuple(chunk_lengths)}
    return grid | {"shards": tuple(shard_lengths)} if sharded else grid
