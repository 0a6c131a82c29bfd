"""`open_archive`: a store as a lazy xarray Dataset."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from dascodecs.errors import DamagedStoreError, OptionError, StoreError, UnfinishedStoreError
from dascodecs.jobs.lazy_array import Window, joined
from dascodecs.storage import Location, StrPath, locate
from dascodecs.store import folder
from dascodecs.store.grid import Grid, whole
from dascodecs.store.metadata import (
    DATA,
    DISORDER,
    DISTANCE,
    STATE,
    TIME,
    TIME_ATTRIBUTES,
    Tree,
    join,
    read_tree,
)
from dascodecs.store.reader import Reader
from dascodecs.store.search import rows_between
from dascodecs.store.times import parse_time

Bounds = tuple[Any, Any] | slice | None

# Up to here the times of a selection are loaded, so that .sel works on them.
INDEXED_ROWS = 1 << 22
_SEARCH_CACHE_BYTES = 8 << 20


def open_archive(
    store: StrPath,
    time: Bounds = None,
    distance: Bounds = None,
    *,
    group: str = "",
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open part of a repacked or streamed store, without loading its whole time axis.

    Reading a missing or damaged chunk raises an error, where plain Zarr would give zeros.

    Parameters
    ----------
    store : path or URL
        A store, or a folder of dated stores with the same channels.
    time : (start, end), optional
        Both are included, and either may be None. ISO 8601 texts, datetimes or datetime64, in
        UTC unless they say otherwise; row numbers if the store has no times.
    distance : (start, end), optional
        Likewise, in the units of the coordinate ``distance``.
    group : str
        For files that held several arrays: ``"array_1"`` and so on give the others.
    storage_options : mapping, optional
        For fsspec, if `store` is a URL.

    Returns
    -------
    xarray.Dataset
        ``data`` is a dask array. ``time`` is an index for up to 4,194,304 rows, and a dask
        array for more.

    Raises
    ------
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
    location = locate(store, storage_options)
    time, distance = _pair("time", time), _pair("distance", distance)
    found = folder.contents(location)
    _require_present(found, time)
    unfinished, parts = found.unfinished, []
    for member in found.stores:
        tree = read_tree(member)
        unfinished |= tree[""].attributes[STATE] == "unfinished"
        listed, samples = found.listed(member.last_name), tree.get(DATA)
        if listed and listed.rows > (samples.grid.shape[0] if samples and samples.grid else 0):
            raise DamagedStoreError(f"{member} is an old copy: it once held more than it does")
        if DATA in tree:
            parts.append(_Selection(member, tree, group, time))
    if unfinished:
        message = f"{location} is unfinished: run the same repack again to complete it"
        if not parts:
            raise UnfinishedStoreError(message)
        warnings.warn(message, stacklevel=2)
    if not parts:
        raise StoreError(f"{location} has no array {DATA!r}: it holds no recording")

    if len(parts) > 1:
        if any(part.time_dtype.kind != "M" for part in parts):
            raise OptionError(f"{location} has stores without times, so in no order; open one")
        parts = sorted((part for part in parts if part.runs), key=_Selection.start) or parts[:1]
    first = parts[0]
    for part in parts[1:]:
        if part.kind != first.kind:
            raise OptionError(
                f"{first.location} and {part.location} differ in their channels or dtype; "
                "open one of them, or narrow the time"
            )
    columns = _columns(first.distances, *distance)
    span = slice(int(columns[0]), int(columns[-1]) + 1) if columns.size else slice(0, 0)
    runs = [(part, rows) for part in parts for rows in part.runs] or [(first, slice(0, 0))]
    data = joined([Window(p.location, p.data, (rows, span), p.data.dtype) for p, rows in runs])
    if columns.size != span.stop - span.start:
        data = data[:, columns - span.start]
    clocks = [Window(p.location, p.time, (rows,), first.time_dtype) for p, rows in runs]
    indexed = len(data) <= INDEXED_ROWS
    times = np.concatenate([c[whole(c.shape)] for c in clocks]) if indexed else joined(clocks)

    about_time = {k: v for k, v in first.attributes(TIME).items() if k not in TIME_ATTRIBUTES}
    coordinates = {
        TIME: xr.Variable(TIME, times, about_time),
        DISTANCE: xr.Variable(DISTANCE, first.distances[columns], first.attributes(DISTANCE)),
    }
    ds = xr.Dataset(
        {DATA: ((TIME, DISTANCE), data, first.attributes(DATA))},
        xr.Coordinates(coordinates, indexes={}),
        first.tree[group].attributes | ({STATE: "unfinished"} if unfinished else {}),
    ).set_xindex(DISTANCE)
    return ds.set_xindex(TIME) if indexed else ds


def _require_present(found: folder.Contents, time: tuple[Any, Any]) -> None:
    """A store may be lost, if the folder's list shows that none of its rows is wanted."""
    if found.list_error:
        raise found.list_error
    for name, error in found.lost.items():
        listed = found.listed(name)
        if listed and listed.files and not listed.rows:
            continue
        if listed and listed.span:
            low, high = (None if end is None else parse_time(end) for end in time)
            if (low is not None and low > listed.span[1]) or (
                high is not None and high < listed.span[0]
            ):
                continue
        if isinstance(error, DamagedStoreError):
            raise DamagedStoreError(
                f"{error}; if it was removed on purpose, dascodecs repair --forget says so"
            )
        raise error


class _Selection:
    """The rows of one store that lie in the span of time."""

    def __init__(self, location: Location, tree: Tree, group: str, time: tuple[Any, Any]) -> None:
        self.location, self.tree, self.group = location, tree, group
        if join(group, DATA) not in tree:
            groups = [path.rpartition("/")[0] for path in tree if path.endswith(f"/{DATA}")]
            raise OptionError(f"{location} has no group {group!r}; its groups: {groups or 'none'}")
        self.data, self.time, distance = map(self._grid, (DATA, TIME, DISTANCE))
        clock = self.attributes(TIME)
        disorder = clock.get(DISORDER, 0)
        if self.data.shape != (*self.time.shape, *distance.shape) or type(disorder) is not int:
            raise DamagedStoreError(f"{location}: its coordinates do not fit its samples")
        timed = clock.get("units") == TIME_ATTRIBUTES["units"]
        self.time_dtype = np.dtype("datetime64[ns]" if timed else "int64")
        self.distances = Reader(location, distance).read(whole(distance.shape))
        self.kind = self.data.dtype, self.time_dtype, self.distances.tobytes()
        low, high = (None if t is None else parse_time(t) if timed else _row(t) for t in time)
        reader = Reader(location, self.time, _SEARCH_CACHE_BYTES)
        self.runs = rows_between(reader, disorder, low, high)

    def start(self) -> int:
        row = self.runs[0].start
        return int(Reader(self.location, self.time).read((slice(row, row + 1),))[0])

    def attributes(self, name: str) -> dict[str, Any]:
        return self.tree[join(self.group, name)].attributes

    def _grid(self, name: str) -> Grid:
        node = self.tree.get(join(self.group, name))
        if node is None or node.grid is None:
            raise DamagedStoreError(f"{self.location} has no array {name!r}")
        return node.grid


def _pair(name: str, bounds: Any) -> tuple[Any, Any]:
    if isinstance(bounds, slice) and bounds.step is None:
        return bounds.start, bounds.stop
    if bounds is None:
        return None, None
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise OptionError(f"{name} must be a pair (start, end), not {bounds!r}")
    return bounds[0], bounds[1]


def _row(value: Any) -> int:
    if not isinstance(value, numbers.Integral):
        raise OptionError(f"this store has no times, so select by row number, not by {value!r}")
    return int(value)


def _columns(distances: NDArray[Any], low: Any, high: Any) -> NDArray[np.intp]:
    inside = np.ones(len(distances), bool)
    for bound, compare in (low, np.greater_equal), (high, np.less_equal):
        if bound is not None:
            if not isinstance(bound, numbers.Real):
                raise OptionError(f"a distance must be a number, not {bound!r}")
            inside &= compare(distances, float(bound))
    return np.flatnonzero(inside)
