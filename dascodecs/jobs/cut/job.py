"""`cut`."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dascodecs.archive import outputs
from dascodecs.archive.times import format_time
from dascodecs.errors import DascodecsError, OptionError, StoreError, StoreExistsError
from dascodecs.jobs.cut import to_mseed, to_netcdf, to_store
from dascodecs.jobs.cut.excerpt import Excerpt
from dascodecs.parallel.runner import Progress, no_progress
from dascodecs.reading.bounds import Bounds, Spans
from dascodecs.reading.selection import select
from dascodecs.reading.stretches import runs
from dascodecs.redaction import printable
from dascodecs.storage import Folder, Location, StrPath, local_path, locate, staged

_FORMATS = {".zarr": to_store.write, ".nc": to_netcdf.write, ".mseed": to_mseed.write}


@dataclass(frozen=True)
class CutReport:
    """What `cut` wrote.

    Attributes
    ----------
    paths : tuple of Path
        The cut; for miniSEED, also the JSON file with its distances and attributes.
    shape : (rows, channels)
    dtype : str
    span : (start, end)
        The earliest and latest time in ISO 8601, or row numbers.
    runs : int
        How many runs without a gap it has.
    stored_bytes : int
    replaced : tuple of Path
        Where `overwrite` has kept what was in the way.
    notes : tuple of str
        What the format could not hold.
    """

    paths: tuple[Path, ...]
    shape: tuple[int, int]
    dtype: str
    span: tuple[str, str]
    runs: int
    stored_bytes: int
    replaced: tuple[Path, ...]
    notes: tuple[str, ...]


def cut(
    store: StrPath,
    out: StrPath,
    time: Bounds = None,
    distance: Bounds = None,
    *,
    channel: Bounds = None,
    scaled: bool = False,
    group: str = "",
    like: str | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> CutReport:
    """Write a span of time and channels as a store, as NetCDF or as miniSEED.

    It holds one slab of rows in memory, and `out` appears whole or not at all.

    Parameters
    ----------
    store : path or URL
        A store, or a folder of dated stores with the same channels.
    out : path
        Ends in ``.zarr``, ``.nc`` or ``.mseed``.
    time, distance, channel, scaled, group, like, storage_options : optional
        As for `open_archive`.
    overwrite : bool
        Take the name even if it is in use. What had it is kept, as ``out.replaced-...``.
    progress : callable, optional
        Called with ``("cut", bytes done, bytes)``.

    Returns
    -------
    CutReport

    Raises
    ------
    OptionError
        The spans select nothing, or the format cannot hold the samples.
    StoreExistsError
        `out` exists.

    Examples
    --------
    >>> import tempfile, numpy as np, xarray as xr, dascodecs
    >>> with tempfile.TemporaryDirectory() as name:
    ...     with dascodecs.StreamWriter(f"{name}/a", 8, "i2", 10, start_time="2024-05-01") as it:
    ...         it.write(np.zeros((600, 8), "i2"))
    ...     span = "2024-05-01T00:00:20", "10s"
    ...     _ = dascodecs.cut(f"{name}/a", f"{name}/b.zarr", time=span, channel=(2, 4))
    ...     xr.open_zarr(f"{name}/b.zarr")["data"].shape
    (101, 3)
    """
    location, tell = locate(store, storage_options), progress or no_progress
    paths = _paths(out, location)
    _require_free(paths, overwrite)
    selection = select(location, Spans.of(time, distance, channel), group)
    selection = selection if like is None else selection.like(like, scaled)
    selection.require_samples()
    selection.require_alike(scaled)
    done = 0

    def advance(nbytes: int) -> None:
        nonlocal done
        tell("cut", done := done + nbytes, math.prod(excerpt.shape) * excerpt.dtype.itemsize)

    excerpt = Excerpt(selection, scaled, advance)
    suffix = paths[0].suffix.lower()
    publish = outputs.publish_store if suffix == ".zarr" else outputs.publish_file
    replaced = []
    with _writing(paths[0]), outputs.locked_name(paths[0]) as lock, ExitStack() as stack:
        drafts = [stack.enter_context(staged(path)) for path in paths]
        notes = _FORMATS[suffix](excerpt, *drafts)  # type: ignore[operator]
        notes += excerpt.doubts()
        _require_free(paths, overwrite)
        lock.require_lock()
        # The samples come last, so that they are never there without their description.
        for draft, path in reversed(list(zip(drafts, paths, strict=True))):
            if aside := publish(draft, path, overwrite):
                replaced.append(aside)

    stretches, show = runs(selection), format_time if excerpt.part.timed else str
    first = min(run[0].first for run in stretches)
    last = max(run[-1].last for run in stretches)
    return CutReport(
        paths=paths,
        shape=excerpt.shape,
        dtype=excerpt.dtype.name,
        span=(show(first), show(last)),
        runs=len(stretches),
        stored_bytes=sum(map(_size, paths)),
        replaced=tuple(replaced),
        notes=tuple(notes),
    )


def _size(path: Path) -> int:
    return sum(Folder(path).sizes().values()) if path.is_dir() else path.stat().st_size


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except DascodecsError:
        raise
    # h5py has the second for a file that it cannot complete.
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StoreError(f"cannot write {path}: {cause}") from error


def _paths(out: StrPath, store: Location) -> tuple[Path, ...]:
    if "://" in os.fspath(out):
        raise OptionError(f"a cut is written to a path, not to {printable(os.fspath(out))}")
    given = local_path(out, "cut")
    path = Path(os.path.realpath(given.parent), given.name)
    if path.suffix.lower() not in _FORMATS:
        raise OptionError(f"{out} must end in one of {', '.join(_FORMATS)}, which gives its format")
    place = locate(path)
    if any(source.holds(place) or place.holds(source) for source in _real_places(store)):
        raise OptionError(f"{out} and {store} lie in one another; write the cut somewhere else")
    if path.suffix.lower() == ".zarr" and outputs.is_folder_of_stores(Folder(path.parent)):
        raise OptionError(
            f"{path.parent} is a folder of stores, which would count the cut's rows among its "
            "own; write the cut somewhere else"
        )
    is_mseed = path.suffix.lower() == ".mseed"
    return (path, path.with_name(f"{path.name}.json")) if is_mseed else (path,)


def _real_places(store: Location) -> list[Location]:
    """The place of a store or a folder of them, and those to which its linked stores lead."""
    if not isinstance(store, Folder):
        return [store]
    names = [name for name in store.names() if name.endswith(".zarr") and store.is_link(name)]
    return [store, *(locate(store.path / name) for name in names)]


def _require_free(paths: tuple[Path, ...], overwrite: bool) -> None:
    for path in paths:
        if os.path.lexists(path) and not overwrite:
            raise StoreExistsError(f"{path} already exists; name another, or give --overwrite")
