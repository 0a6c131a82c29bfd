"""`cut`."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dascodecs.archive.times import format_time
from dascodecs.errors import DascodecsError, OptionError, StoreError, StoreExistsError
from dascodecs.jobs.cut import to_mseed, to_netcdf, to_store
from dascodecs.jobs.cut.excerpt import Excerpt
from dascodecs.parallel.runner import Progress, no_progress
from dascodecs.reading.bounds import Bounds, Spans
from dascodecs.reading.selection import select
from dascodecs.reading.stretches import runs
from dascodecs.storage import Folder, Location, StrPath, aside_name, locate, publish, staged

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
    paths = _outputs(out, location)
    _require_free(paths, overwrite)
    selection = select(location, Spans.of(time, distance, channel), group)
    selection = selection if like is None else selection.like(like, scaled)
    selection.require_samples()
    selection.require_alike(scaled)
    done = 0

    def advance(nbytes: int) -> None:
        nonlocal done
        tell("cut", done := done + nbytes, math.prod(excerpt.shape) * excerpt.dtype.itemsize)

    excerpt, replaced = Excerpt(selection, scaled, advance), []
    with _writing(paths[0]), ExitStack() as stack:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        drafts = [stack.enter_context(staged(path)) for path in paths]
        notes = _FORMATS[paths[0].suffix.lower()](excerpt, *drafts)  # type: ignore[operator]
        notes += excerpt.doubts()
        _require_free(paths, overwrite)
        for draft, path in reversed(list(zip(drafts, paths, strict=True))):
            if os.path.lexists(path):
                replaced.append(path.rename(aside_name(path)))
            publish(draft, path)

    found, show = runs(selection), format_time if excerpt.part.timed else str
    span = show(min(run[0].first for run in found)), show(max(run[-1].last for run in found))
    size = sum(sum(Folder(p).sizes().values()) if p.is_dir() else p.stat().st_size for p in paths)
    return CutReport(
        paths, excerpt.shape, excerpt.dtype.name, span, len(found), size, (*replaced,), (*notes,)
    )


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


def _outputs(out: StrPath, store: Location) -> tuple[Path, ...]:
    if "://" in os.fspath(out):
        raise OptionError(f"a cut is written to a path, not to {out}")
    given = Path(out).expanduser()
    path = given.parent.resolve() / given.name
    if path.suffix.lower() not in _FORMATS:
        raise OptionError(f"{out} must end in one of {', '.join(_FORMATS)}, which gives its format")
    if store.holds(place := locate(path)) or place.holds(store):
        raise OptionError(f"{out} and {store} lie in one another; write the cut somewhere else")
    is_mseed = path.suffix.lower() == ".mseed"
    return (path, path.with_name(f"{path.name}.json")) if is_mseed else (path,)


def _require_free(paths: tuple[Path, ...], overwrite: bool) -> None:
    for path in paths:
        if os.path.lexists(path) and not overwrite:
            raise StoreExistsError(f"{path} already exists; name another, or give --overwrite")
