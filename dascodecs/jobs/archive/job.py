"""The repack job: its options, the order of its stages, and its report."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from distributed import Client

from dascodecs.adapters.chunking import ceil_div
from dascodecs.adapters.formats import resolve_format
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import OptionError, SourceError
from dascodecs.jobs.archive import hdf5, plan
from dascodecs.jobs.archive.discover import StrPath, discover
from dascodecs.jobs.archive.source import Source
from dascodecs.jobs.archive.store import Store
from dascodecs.jobs.archive.write import write_block
from dascodecs.jobs.cluster import connect, run_tasks
from dascodecs.jobs.codec_choice import DEFAULT_CODEC, make_codec

Progress = Callable[[str, int, int], None]

# A header takes about as long to scan as a task takes to schedule.
_FILES_PER_SCAN = 16
# About as many headers as could be scanned while another worker starts.
_FILES_PER_WORKER = 200


@dataclass(frozen=True)
class RepackReport:
    """What `repack` wrote.

    Attributes
    ----------
    dest : Path
        The store.
    sources : tuple of Source
        The files, in the order of their rows.
    ignored : tuple of Path
        Files in the given folders or globs that are not HDF5.
    layout : Layout
        The shape, dtype, chunks and Zarr format of ``data``.
    codec : FrameCodec
        The codec of ``data``.
    stored_bytes : int
        The size of the store, metadata included.
    seconds : float
        The time taken to scan and write, without the start of the cluster.
    notes : tuple of str
        Choices made in reading the files, which a user should check.
    """

    dest: Path
    sources: tuple[Source, ...]
    ignored: tuple[Path, ...]
    layout: plan.Layout
    codec: FrameCodec
    stored_bytes: int
    seconds: float
    notes: tuple[str, ...]

    @property
    def ratio(self) -> float:
        """Bytes of samples for each byte stored."""
        return self.layout.nbytes / self.stored_bytes

    def __repr__(self) -> str:
        return (
            f"<RepackReport {self.dest}: {len(self.sources)} files, "
            f"{self.layout.dtype} {self.layout.shape}, ratio {self.ratio:.2f}>"
        )


def repack(
    sources: StrPath | Iterable[StrPath],
    dest: StrPath,
    codec: FrameCodec | str | None = None,
    client: Client | str | None = None,
    *,
    dataset: str | None = None,
    time_axis: int | None = None,
    workers: int | None = None,
    zarr_format: int | None = None,
    chunks: Sequence[int] | None = None,
    shards: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> RepackReport:
    """Join the samples of HDF5 files along time into one compressed Zarr store.

    The store opens with ``xarray.open_zarr``. Its variable ``data`` is time first, unscaled and
    in the sources' dtype. Headers and time stamps are not copied. The sources are only read.

    Parameters
    ----------
    sources : path or iterable of paths
        Files, folders (searched at any depth) or globs. Joined in natural name order.
    dest : path
        The store's folder. Every worker must see it, and the sources, under the same path.
    codec : FrameCodec or str, optional
        A codec or its name. By default, the one that ``dascodecs repack --help`` shows.
    client : distributed.Client or str, optional
        A client, or a scheduler's address. By default a cluster is started on loopback.
    dataset : str, optional
        The samples' path in each file. By default, the largest numeric array.
    time_axis : {0, 1}, optional
        The axis of a 2-D array that is time. By default the first, unless the file says otherwise.
    workers : int, optional
        Processes in the local cluster. By default one a core, or fewer for a small job.
    zarr_format : {2, 3}, optional
        By default 3, with shards; 2 under zarr-python 2.
    chunks, shards : (rows, channels), optional
        By default, chunks hold up to 2 MiB of samples and shards up to 64 MiB.
    overwrite : bool
        Replace a Zarr store at `dest`. Nothing else is ever replaced.
    progress : callable, optional
        Called with ``("scan", files done, files)``, then ``("write", bytes done, bytes)``.

    Returns
    -------
    RepackReport

    Raises
    ------
    SourceError
        A file is missing, unreadable, or has other channels or another dtype than the first.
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
    codec = make_codec(codec or DEFAULT_CODEC) if isinstance(codec, str | None) else codec
    if not isinstance(codec, FrameCodec):
        raise TypeError(f"codec must be a dascodecs codec, such as ZigZagPFor(), not {codec!r}")
    if time_axis not in (None, 0, 1):
        raise OptionError(f"time_axis must be 0 or 1, not {time_axis!r}")
    store = Store.at(dest, resolve_format(zarr_format))
    plan.check_shapes(store.zarr_format, chunks, shards)
    listing = discover(sources)
    store.check_vacant(listing.files, overwrite)
    tell = progress or (lambda stage, done, total: None)

    with connect(client, workers, _useful_workers(listing.files)) as cluster:
        started = time.perf_counter()
        scanner = partial(hdf5.scan, dataset=dataset, time_axis=time_axis)
        scanned = _scan(cluster, scanner, listing.files, tell)
        layout = plan.lay_out(scanned, store.zarr_format, chunks, shards)
        # Scanning can take minutes, and begin() deletes whatever it finds.
        store.check_vacant(listing.files, overwrite)
        store.begin(scanned)
        done = 0
        tell("write", done, layout.nbytes)
        writer = partial(write_block, store, layout, codec)
        for written in run_tasks(cluster, writer, plan.blocks(scanned, layout)):
            store.confirm(written.objects)
            done += written.sample_bytes
            tell("write", done, layout.nbytes)
        store.finish(layout, codec)
        seconds = time.perf_counter() - started
    return RepackReport(
        store.path, scanned, listing.ignored, layout, codec, store.size(), seconds, _notes(scanned)
    )


def _useful_workers(files: Sequence[Path]) -> int:
    size = sum(path.stat().st_size for path in files if path.exists())
    return max(ceil_div(size, plan.BLOCK_BYTES), ceil_div(len(files), _FILES_PER_WORKER))


def _scan(
    client: Client, scanner: Callable[[Path], Source], files: Sequence[Path], tell: Progress
) -> tuple[Source, ...]:
    batches = (files[i : i + _FILES_PER_SCAN] for i in range(0, len(files), _FILES_PER_SCAN))
    found: dict[Path, Source | SourceError] = {}
    tell("scan", 0, len(files))
    for batch in run_tasks(client, partial(_scan_batch, scanner), batches):
        found |= batch
        tell("scan", len(found), len(files))
    ordered = [found[path] for path in files]
    plan.raise_problems([str(item) for item in ordered if isinstance(item, SourceError)])
    return tuple(item for item in ordered if isinstance(item, Source))


def _scan_batch(
    scanner: Callable[[Path], Source], files: Sequence[Path]
) -> dict[Path, Source | SourceError]:
    found: dict[Path, Source | SourceError] = {}
    for path in files:
        try:
            found[path] = scanner(path)
        except SourceError as error:
            found[path] = error
    return found


def _notes(sources: Sequence[Source]) -> tuple[str, ...]:
    counts = Counter(note for source in sources for note in source.notes)
    return tuple(
        note if count == len(sources) else f"{note} (in {count} of {len(sources)} files)"
        for note, count in counts.items()
    )
