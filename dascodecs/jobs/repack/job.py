"""The repack job: the order of its stages."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dascodecs.adapters.chunking import ceil_div
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import DamagedStoreError, OptionError, SourceError, StoreExistsError
from dascodecs.formats.model import Source
from dascodecs.jobs.discover import Listing, check_expendable, discover
from dascodecs.jobs.repack import destination, order, plan
from dascodecs.jobs.repack.destination import Stored
from dascodecs.jobs.repack.known import find_known
from dascodecs.jobs.repack.options import Options
from dascodecs.jobs.repack.report import RepackReport
from dascodecs.jobs.repack.scanning import FILES_PER_WORKER, scan_all
from dascodecs.jobs.repack.store_plan import StorePlan
from dascodecs.jobs.repack.store_writer import StoreWriter
from dascodecs.jobs.repack.write import write_stores
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.storage import Folder, Location, StrPath, is_partial, locate
from dascodecs.store import folder
from dascodecs.store.manifest import Entry

if TYPE_CHECKING:
    from distributed import Client

# About what can be encoded while another worker process starts.
_BYTES_PER_WORKER = 512 << 20


def repack(
    sources: StrPath | Iterable[StrPath],
    dest: StrPath,
    codec: FrameCodec | str | None = None,
    client: Client | str | None = None,
    *,
    to: str = "zarr",
    dataset: str | None = None,
    time_axis: int | None = None,
    plain: bool = False,
    sample_rate: float | None = None,
    start_time: Any = None,
    files_per_store: int | None = None,
    start: int | None = None,
    end: int | None = None,
    split: bool = False,
    skip_bad: bool = False,
    workers: int | None = None,
    zarr_format: int | None = None,
    chunks: Sequence[int] | None = None,
    shards: Sequence[int] | None = None,
    layout: str | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Any:
    """Join interrogator files along time into compressed Zarr stores that can give them back.

    A store opens with ``xarray.open_zarr`` or `open_archive`. Its variable ``data`` is time
    first, unscaled and in the sources' dtype. The sources are only read. Running the same job
    again resumes it, and adds the files that have appeared since.

    Parameters
    ----------
    sources : path or iterable of paths
        Files, folders (searched at any depth) or globs. Ordered by their recorded time, or if
        they have none, by name. Every worker must see them under the same paths.
    dest : path or URL
        The store; with `files_per_store` or `split`, a folder of stores.
    codec : FrameCodec or str, optional
        A codec or its name. By default that of the existing store, or LPCEntropy.
    client : distributed.Client or str, optional
        A client, or a scheduler's address. By default a large job starts a cluster on loopback,
        and a small one runs in this process.
    to : {"zarr", "hdf5"}
        With "hdf5", `dest` is a folder for a copy of each HDF5 file, with its large datasets
        compressed by the HDF5 filter.
    dataset : str, optional
        The one HDF5 dataset to store as samples. By default, all the large ones.
    time_axis : {0, 1}, optional
        For a layout that DASCore does not know: the axis of a 2-D array that is time.
    plain : bool
        Do not ask DASCore for coordinates, even if it is installed.
    sample_rate, start_time : optional
        Times for files that have none, which are laid end to end: hertz, and the time of the
        first file's first row (by default 1970-01-01).
    files_per_store : int, optional
        Start a new store after so many files.
    start, end : int, optional
        Take only these files, counted from 0 in the order of time, both included.
    split : bool
        Start a new store where the channels, rate or dtype change, instead of refusing.
    skip_bad : bool
        Leave out the files that cannot be read, and list them in the report.
    workers : int, optional
        Start a local cluster of so many processes.
    zarr_format : {2, 3}, optional
        By default 3, with shards; 2 under zarr-python 2.
    chunks, shards : (rows, channels), optional
        By default, chunks hold up to 4 MiB of samples and shards up to 64 MiB.
    layout : {"dense", "sparse", "hybrid"}, optional
        Write large shards, each by all workers at once; see `write_shards`.
    overwrite : bool
        Replace the Zarr store, or stores, at `dest`. Nothing else is ever replaced.
    storage_options : mapping, optional
        For fsspec, if `dest` is a URL.
    progress : callable, optional
        Called with ``("scan", files done, files)``, then ``("write", bytes done, bytes)``.

    Returns
    -------
    RepackReport
        Or a RefilterReport, for HDF5.

    Raises
    ------
    SourceError
        A file is missing or unreadable, or does not match the others.
    StoreError
        `dest` is taken or cannot be written.

    Examples
    --------
    >>> import pathlib, tempfile, h5py, numpy as np, xarray as xr, dascodecs
    >>> with tempfile.TemporaryDirectory() as name:
    ...     folder = pathlib.Path(name)
    ...     for minute in range(3):
    ...         with h5py.File(folder / f"{minute}.h5", "w") as file:
    ...             file["Acoustic"] = np.full((100, 8), minute, "int16")
    ...     report = dascodecs.repack(folder, folder / "all.zarr")
    ...     xr.open_zarr(report.dest)["data"][::100, 0].values.tolist()
    [0, 1, 2]
    """
    options = Options.of(
        codec,
        dataset=dataset,
        time_axis=time_axis,
        plain=plain,
        sample_rate=sample_rate,
        start_time=start_time,
        files_per_store=files_per_store,
        start=start,
        end=end,
        split=split,
        skip_bad=skip_bad,
        zarr_format=zarr_format,
        chunks=chunks,
        shards=shards,
        layout=layout,
        overwrite=overwrite,
    )
    if to not in ("zarr", "hdf5"):
        raise OptionError(f"to must be 'zarr' or 'hdf5', not {to!r}")
    location, tell = locate(dest, storage_options), progress or no_progress
    with Runner(client, workers) as runner:
        listing = discover(sources)
        runner.expect(useful_workers(listing.files))
        if to == "hdf5":
            from dascodecs.jobs.repack.to_hdf5 import to_hdf5

            return to_hdf5(listing, location, options, runner, tell)
        with location.locked() as held:
            return run(listing, held, options, runner, tell)


def useful_workers(files: Sequence[Path]) -> int:
    """How many worker processes these files would repay starting."""
    size = 0
    for path in files:
        with suppress(OSError):
            size += path.stat().st_size
    return max(ceil_div(size, _BYTES_PER_WORKER), ceil_div(len(files), FILES_PER_WORKER))


def run(
    listing: Listing,
    dest: Location,
    options: Options,
    runner: Runner,
    tell: Progress,
    stores: Sequence[Stored] | None = None,
) -> RepackReport:
    """Repack into a destination that the caller has locked, and may know the `stores` of."""
    began = time.perf_counter()
    if stores is None:
        stores = destination.survey(dest, options.pattern.many, options.overwrite)
    if options.settings(stores).layout and not isinstance(dest, Folder):
        raise OptionError(
            f"a layout needs a file system that several workers can write one file on, not {dest}; "
            "leave it out, and each shard is written by one worker"
        )
    known, bad = find_known(listing.files, stores, runner)
    unseen = [path for path in listing.files if path not in known and path not in bad]
    scanned, unreadable = scan_all(unseen, options.reading, runner, tell)
    bad |= unreadable
    if options.pattern.many:
        bad |= {s.path: f"{s.path}: holds no samples" for s in scanned if not s.arrays[0].rows}
    if not options.skip_bad:
        plan.raise_problems(list(bad.values()), "--skip-bad goes on without such files")
    already, old_bytes = tuple(known), sum(store.manifest.stored_bytes for store in stores)

    while True:
        sources = [s for s in scanned if s.path not in bad and s.path not in known]
        drafts = _plan(sources, known, bad, listing, dest, stores, options)
        try:
            _write(drafts, listing, dest, stores, options, runner, tell)
            break
        except SourceError as error:
            # Damage inside a file shows only now. The rows after it move up, so plan again.
            if not options.skip_bad or error.path is None or error.path in bad:
                raise
            bad[error.path] = str(error)
            options = replace(options, overwrite=False)
            stores = destination.survey(dest, options.pattern.many, overwrite=False)
            known, _ = find_known(
                [path for path in listing.files if path not in bad], stores, runner
            )

    new = [source for draft in drafts for source in draft.sources]
    earlier = [s for s in scanned if s.path in known]
    return RepackReport(
        dest.name,
        tuple(Stored(draft.location, draft.manifest, True) for draft in drafts),
        (*earlier, *new),
        already,
        bad,
        listing.ignored,
        sum(draft.manifest.stored_bytes for draft in drafts) - old_bytes,
        time.perf_counter() - began,
    )


def _plan(
    sources: Sequence[Source],
    known: Mapping[Path, Entry],
    bad: Mapping[Path, str],
    listing: Listing,
    dest: Location,
    stores: Sequence[Stored],
    options: Options,
) -> list[StorePlan]:
    settings = options.settings(stores)

    def new_plan(location: Location, before: Stored | None) -> StorePlan:
        return StorePlan(location, before, settings, options.shapes, listing.root)

    if options.clock:
        sources = order.with_clock(sources, options.clock, stores, known, list(bad))
    sources = order.select(sources, known, options.start, options.end)
    if not options.pattern.many and not known:
        _check_related(sources, stores, listing.root)
    drafts = plan.share_out(sources, dest, stores, options.pattern, new_plan, options.overwrite)
    if not drafts or not drafts[0].manifest.tracks:
        plan.raise_problems(list(bad.values()), "that leaves nothing to repack")
        raise SourceError("there is nothing to repack")
    return drafts


def _write(
    drafts: Sequence[StorePlan],
    listing: Listing,
    dest: Location,
    stores: Sequence[Stored],
    options: Options,
    runner: Runner,
    tell: Progress,
) -> None:
    many = options.pattern.many
    busy = [d for d in drafts if d.sources or not (d.before and d.before.finished)]
    doomed = folder.members(dest) if many and options.overwrite else []
    if options.start is None and options.end is None:
        # Begun under a name that no file gives now; nothing in them was ever committed.
        used = {str(draft.location) for draft in drafts}
        doomed += [store.location for store in stores if str(store.location) not in used]
    for location in doomed + [
        d.location for d in busy if not (d.before and d.before.manifest.files)
    ]:
        check_expendable(location, listing.files)
    if not busy:
        _check_present(stores)

    if many and busy:
        dest.put(folder.UNFINISHED_MARK, [b"A repack is writing here, or was stopped.\n"])
    for location in doomed:
        destination.empty(location)
        location.remove("")
    write_stores([StoreWriter(draft) for draft in busy], runner, tell)
    if many:
        for name in [*filter(is_partial, dest.names()), folder.UNFINISHED_MARK]:
            dest.remove(name)


def _check_related(sources: Sequence[Source], stores: Sequence[Stored], root: Path) -> None:
    """Files without times extend a store only if they come from where its own did."""
    undated = any(s.arrays[0].assumed or not s.arrays[0].timing for s in sources)
    for store in stores if undated else ():
        if store.manifest.files and not root.is_relative_to(store.manifest.root):
            raise StoreExistsError(
                f"{store.location} already holds files from {store.manifest.root}, and nothing "
                "shows that these follow them; --overwrite (overwrite=True) replaces it"
            )


def _check_present(stores: Sequence[Stored]) -> None:
    """Before saying that there is nothing to do."""
    for store in stores:
        present = store.location.sizes()
        for key in store.manifest.keys():  # noqa: SIM118
            if key not in present:
                raise DamagedStoreError(
                    f"{store.location}: {key} is missing; verify names the files affected, "
                    "and --overwrite starts again"
                )
