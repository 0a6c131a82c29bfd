"""`repack`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive import folder
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import OptionError
from dascodecs.jobs.repack import replace
from dascodecs.jobs.repack.dry_run import DryRunReport, dry_run
from dascodecs.packing import fetching, stages
from dascodecs.packing.destination import Destination
from dascodecs.packing.options import Options, takes_options
from dascodecs.packing.report import RepackReport
from dascodecs.packing.request import Request
from dascodecs.packing.scanning import FILES_PER_WORKER
from dascodecs.packing.supplies import Supply, supply_of
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.sources.discover import discover, ours_at
from dascodecs.sources.naming import sort_names
from dascodecs.storage import Location, StrPath, locate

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
    location, tell = locate(dest, storage_options), progress or no_progress
    with Runner(client, workers) as runner:
        named = sort_names(sources, location, storage_options, source_options)
        if request.dry_run and (named.has_urls or named.stores or request.to == "hdf5"):
            raise OptionError("a dry run is of files on a disk, and into a Zarr store")
        if supply := supply_of(named, location, request):
            return _from_afar(supply, location, runner, tell)
        listing = discover(named.paths, request.all_files, ours_at(location))
        runner.expect(useful_workers(listing.paths if request.all_files else listing.files))
        if request.dry_run:
            return dry_run(listing, location, request, runner, tell)
        if request.to == "hdf5":
            from dascodecs.jobs.repack.to_hdf5 import to_hdf5

            return to_hdf5(listing, location, request, runner, tell)
        with _locked(location) as held:
            if request.overwrite and replace.is_occupied(held, request):
                return replace.overwrite(listing, held, request, runner, tell)
            return stages.run(listing, Destination(held, request), runner, tell)


@contextmanager
def _locked(dest: Location) -> Iterator[Location]:
    with folder.locked(dest) as held:
        replace.finish_stopped_swap(held)
        yield held


def _from_afar(supply: Supply, dest: Location, runner: Runner, tell: Progress) -> RepackReport:
    with _locked(dest) as held:
        if supply.request.overwrite and replace.is_occupied(held, supply.request):
            return replace.overwrite(supply, held, supply.request, runner, tell)
        return fetching.run(supply, Destination(held, supply.request), runner, tell)


def useful_workers(files: Sequence[Path]) -> int:
    """How many worker processes these files would repay starting."""
    size = 0
    for path in files:
        with suppress(OSError):
            size += path.stat().st_size
    return max(ceil_div(size, _BYTES_PER_WORKER), ceil_div(len(files), FILES_PER_WORKER))
