"""`repack`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive import folder
from dascodecs.archive.outputs import incoming_number, refuse_inside_store
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import OptionError
from dascodecs.jobs.repack import replace
from dascodecs.jobs.repack.dry_run import DryRunReport, dry_run
from dascodecs.notes import Option
from dascodecs.packing.destination import Destination
from dascodecs.packing.from_stores import with_old_options
from dascodecs.packing.loop import pack
from dascodecs.packing.options import Options, takes_options
from dascodecs.packing.report import RepackReport
from dascodecs.packing.request import Request
from dascodecs.packing.scanning import FILES_PER_WORKER
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.sources.inventory import Kind, take_inventory
from dascodecs.sources.naming import Named, sort_names
from dascodecs.sources.source_file import SourceFile
from dascodecs.storage import Folder, Location, StrPath, locate

if TYPE_CHECKING:
    from distributed import Client

    from dascodecs.jobs.hdf5_copy import RefilterReport

# About what can be encoded while another worker process starts.
_BYTES_PER_WORKER = 512 << 20


@overload
def repack(
    sources: StrPath | Iterable[StrPath],
    dest: StrPath,
    codec: FrameCodec | str | None = None,
    client: Client | str | None = None,
    *,
    dry_run: Literal[True],
    **options: Any,
) -> DryRunReport: ...


@overload
def repack(
    sources: StrPath | Iterable[StrPath],
    dest: StrPath,
    codec: FrameCodec | str | None = None,
    client: Client | str | None = None,
    *,
    to: Literal["zarr"] = "zarr",
    **options: Any,
) -> RepackReport: ...


@overload
def repack(
    sources: StrPath | Iterable[StrPath],
    dest: StrPath,
    codec: FrameCodec | str | None = None,
    client: Client | str | None = None,
    *,
    to: Literal["hdf5"],
    **options: Any,
) -> RefilterReport: ...


@takes_options()
def repack(
    sources: StrPath | Iterable[StrPath],
    dest: StrPath,
    codec: FrameCodec | str | None = None,
    client: Client | str | None = None,
    *,
    workers: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    source_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> RepackReport | RefilterReport | DryRunReport:
    """Join interrogator files along time into compressed Zarr stores that can give them back.

    A store opens with ``xarray.open_zarr`` or `open_archive`. Its variable ``data`` is time
    first, unscaled and in the sources' dtype. The sources are only read. Running the same job
    again resumes it, and adds the files that have appeared since.

    Parameters
    ----------
    sources : path or iterable of paths
        Files, folders (searched at any depth) or globs. Ordered by their recorded time, or if
        they have none, by name. Every worker must see them under the same paths. Or URLs of
        files or prefixes; or stores of ours, whose files are then read.
    dest : path or URL
        The store; with `files_per_store` or `split`, a folder of stores.
    codec : FrameCodec or str, optional
        A codec or its name. By default that of the existing store, unless that is lossy, or
        LPCEntropy.
    client : distributed.Client or str, optional
        A client, or a scheduler's address. By default the job runs on threads, and only a large
        one whose sources are compressed or coded starts a cluster on loopback.
    workers : int, optional
        Start a local cluster of so many processes.
    storage_options : mapping, optional
        For fsspec, if `dest` is a URL.
    source_options : mapping, optional
        The same for `sources`. By default `storage_options`, unless those are another protocol's.
    progress : callable, optional
        Called with ``("scan", files done, files)``, then ``("write", bytes done, bytes)``.
        With `overwrite`, ``("rebuild", bytes done, bytes)`` follows as the new store is read back.
    **options

    Returns
    -------
    RepackReport
        Or a RefilterReport, for HDF5; or a DryRunReport.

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
    request = Request.of(codec, **vars(Options(**options)))
    location, tell = locate(dest, storage_options, shared=True), progress or no_progress
    with Runner(client, workers) as runner:
        named = sort_names(sources, location, storage_options, source_options)
        _require_possible(named, location, request)
        if isinstance(location, Folder):
            refuse_inside_store(location.parent)
        inventory = take_inventory(named, location)
        if not request.all_files:
            inventory.require_recordings()
        request = with_old_options(request, inventory.files)
        if inventory.kind is Kind.DISK:
            wanted = inventory.files if request.all_files else inventory.recordings
            runner.expect(useful_workers(wanted))
        if request.dry_run:
            return dry_run(inventory, location, request, runner, tell)
        if request.to == "hdf5":
            from dascodecs.jobs.repack.to_hdf5 import to_hdf5

            return to_hdf5(inventory, location, request, runner, tell)
        with folder.locked(location) as locked:
            replace.finish_stopped_swap(locked)
            if request.overwrite and replace.is_occupied(locked, request):
                return replace.overwrite(inventory, locked, request, runner, tell)
            return pack(inventory, Destination(locked, request), runner, tell)


def _require_possible(named: Named, dest: Location, request: Request) -> None:
    """Refuse a job that cannot take this kind of source, before any is listed."""
    is_fetched = named.has_urls or named.stores
    if request.dry_run and (is_fetched or request.to == "hdf5"):
        raise OptionError("a dry run is of files on a disk, and into a Zarr store")
    if is_fetched and request.to == "hdf5":
        raise OptionError(
            f"{Option('to', 'hdf5')} copies only files that are on a disk; restore or fetch them"
        )
    for old in named.stores:
        if old.holds(dest) or dest.holds(old) or (request.overwrite and _is_incoming(old, dest)):
            raise OptionError(
                f"{old} cannot be repacked into {dest}, which is the same place or overlaps "
                "it; name another, and prove it with verify --sources before deleting this"
            )


def _is_incoming(old: Location, dest: Location) -> bool:
    """Tell whether a store lies where an overwrite of `dest` builds the new one."""
    while old.parent not in (old, dest.parent):
        old = old.parent
    return old.parent == dest.parent and incoming_number(dest, old.last_name) is not None


def useful_workers(files: Sequence[SourceFile]) -> int:
    """How many worker processes these files would repay starting."""
    size = sum(file.size for file in files)
    return max(ceil_div(size, _BYTES_PER_WORKER), ceil_div(len(files), FILES_PER_WORKER))
