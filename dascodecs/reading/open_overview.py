"""`open_overview`: each channel's RMS and peak over time, without reading the samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dascodecs.archive import physical
from dascodecs.archive.metadata import DATA, DISTANCE, TIME
from dascodecs.archive.overview.levels import from_codes, value_type
from dascodecs.errors import OptionError, StoreError
from dascodecs.reading.bounds import Bounds, Spans
from dascodecs.reading.overview_reading import OverviewReader
from dascodecs.reading.selection import select
from dascodecs.storage import StrPath, locate

# 1 GiB of float32, for the two variables.
_MOST_CELLS = 1 << 27
_ABOUT = {"rms": "RMS about the mean", "peak": "largest departure from the mean"}


def open_overview(
    store: StrPath,
    time: Bounds = None,
    distance: Bounds = None,
    *,
    channel: Bounds = None,
    scaled: bool = False,
    windows: int | None = None,
    group: str = "",
    like: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Load each channel's RMS and peak, about its mean, over windows of about a second.

    Every sample is in one window, and values are right to 1.1%. Samples that are not finite are
    passed over. A coarser level has the largest RMS and peak of the windows that it stands for.

    Parameters
    ----------
    store : path or URL
        A store, or a folder of dated stores.
    time, distance, channel, scaled, group, like, storage_options : optional
        As for `open_archive`. Every window that has a row in the span of time is included.
    windows : int, optional
        Take the finest level that has no more than about so many. By default, as many as fit
        in 1 GiB: all those of a day of 1000 channels.

    Returns
    -------
    xarray.Dataset
        ``rms`` and ``peak`` over (time, distance). ``time`` is that of a window's earliest row,
        and ``time_end`` of its latest. The attribute ``level`` is 0 for the finest windows.

    Raises
    ------
    StoreError
        A store has no overview; `add_overview` gives it one.

    Examples
    --------
    >>> import tempfile, numpy as np, dascodecs
    >>> x = np.zeros((60000, 8), "i2")
    >>> x[42500, 3] = 900
    >>> with tempfile.TemporaryDirectory() as store:
    ...     with dascodecs.StreamWriter(store, 8, "i2", 1000, start_time="2024-05-01") as writer:
    ...         writer.write(x)
    ...     peak = dascodecs.open_overview(store)["peak"]
    >>> event = peak[peak.argmax(...)]
    >>> str(event.time.values), str(event.time_end.values), int(event.distance)
    ('2024-05-01T00:00:41.984000000', '2024-05-01T00:00:43.007000000', 3)
    """
    if windows is not None and not (hasattr(windows, "__index__") and windows >= 1):
        raise OptionError(f"windows must be a whole number from 1 up, not {windows!r}")
    selection = select(locate(store, storage_options), Spans.of(time, distance, channel), group)
    selection = selection if like is None else selection.like(like, scaled)
    selection.warn_if_empty()
    selection.require_alike(scaled)
    reader, first = OverviewReader(selection.pieces), selection.first
    for part in reader.lacking:
        raise StoreError(
            f"{part.location} has no overview; to give it one: "
            f"dascodecs overview {selection.location}"
        )
    level = reader.level_for(windows or _MOST_CELLS // max(1, first.shape[1]))
    found = list(reader.read(level))

    part = first.part
    dtype = value_type(part.data.dtype)
    count = sum(len(tile.windows) for _, tile in found)
    values, times, top = np.empty((2, count, first.shape[1]), dtype), np.empty((2, count), "i8"), 0
    for piece, tile in found:
        scale = piece.part.scaling.scale if scaled else None
        some = slice(top, top := top + len(tile.windows))
        values[:, some] = from_codes(tile.codes, dtype, 1 if scale is None else abs(scale))
        times[:, some] = tile.windows.starts, tile.windows.ends

    about = part.attributes(DATA)
    in_units = scaled or part.scaling.scale in (None, 1)
    about = physical.once_scaled(about) if in_units else {}
    units = {"units": about["units"]} if "units" in about else {}
    starts, ends = times.view(part.time_dtype)
    return xr.Dataset(
        {
            name: ((TIME, DISTANCE), array, {"long_name": text} | units)
            for (name, text), array in zip(_ABOUT.items(), values, strict=True)
        },
        {
            TIME: starts,
            "time_end": (TIME, ends),
            DISTANCE: (DISTANCE, first.distances, part.attributes(DISTANCE)),
        },
        {"level": level},
    )
