"""Refiltering many files on a cluster."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

from distributed import Client

from dascodecs.adapters.hdf5 import filter_values
from dascodecs.archive import outputs
from dascodecs.codecs import FrameCodec
from dascodecs.errors import OptionError, SourceError, StoreError
from dascodecs.jobs.hdf5_copy.as_is import copy_as_is
from dascodecs.jobs.hdf5_copy.convert import convert
from dascodecs.jobs.hdf5_copy.placing import Output
from dascodecs.jobs.hdf5_copy.storage import Storage
from dascodecs.parallel.cluster import run_tasks
from dascodecs.storage import Folder, remove_drafts


@dataclass(frozen=True)
class RefilterReport:
    """What `refilter` wrote.

    Attributes
    ----------
    dest : Path
        The folder of the copies.
    outputs : tuple of Output
        The finished files in the order given, with those that an earlier run wrote.
    skipped : mapping of Path to str
        The bad files that were passed over, each with a message that names it.
    codec : FrameCodec
        The codec of the large datasets.
    seconds : float
        The time taken.
    ignored : tuple of Path
        The other files among the sources, of which there is no copy.
    """

    dest: Path
    outputs: tuple[Output, ...]
    skipped: Mapping[Path, str]
    codec: FrameCodec
    seconds: float
    ignored: tuple[Path, ...] = ()

    @property
    def source_bytes(self) -> int:
        """The size of the files that were copied."""
        return sum(output.source_bytes for output in self.outputs)

    @property
    def stored_bytes(self) -> int:
        """The size of their copies."""
        return sum(output.stored_bytes for output in self.outputs)

    @property
    def ratio(self) -> float:
        """Bytes of the sources for each byte stored."""
        return self.source_bytes / self.stored_bytes if self.stored_bytes else 1.0

    @property
    def notes(self) -> tuple[str, ...]:
        """What could not be kept exactly as it was, which a user should check."""
        return tuple(f"{out.source}: {note}" for out in self.outputs for note in out.notes)

    def __repr__(self) -> str:
        return f"<RefilterReport {self.dest}: {len(self.outputs)} files, ratio {self.ratio:.2f}>"


def refilter(
    files: Sequence[Path],
    dest: Path,
    codec: FrameCodec,
    client: Client,
    *,
    root: Path | None = None,
    chunks: Sequence[int] | None = None,
    overwrite: bool = False,
    skip_bad: bool = False,
    others: Sequence[Path] | None = None,
    progress: Callable[[str, int, int], object] | None = None,
) -> RefilterReport:
    """Copy HDF5 files with their large datasets filtered and everything else as it is.

    Each copy is read back and compared with its source before it gets its name. Run again, the
    job compares the finished copies once more, and mends those that are bad.
    No source is ever changed.

    Parameters
    ----------
    files : sequence of Path
        Absolute paths. The copies keep their names below the folder that all have in common.
    dest : Path
        The folder for the copies.
    codec : ZigZagPFor, FastLPC, LPCEntropy, LPCMark or XORLeadingZero
        The codec of every numeric dataset of 32 KiB or more.
    client : distributed.Client
        Each file is one task.
    root : Path, optional
        A folder further up to name the copies from.
    chunks : sequence of int, optional
        The chunks of the large datasets of as many dimensions. By default, about 4 MiB.
    overwrite : bool
        Write every copy again. Otherwise a file that is not the expected copy is an error.
        A file of other contents is kept beside the new copy, as ``NAME.replaced-TIME``.
    skip_bad : bool
        Report an unreadable source and go on, as long as one is readable.
    others : sequence of Path, optional
        Files to copy as they are. If this is given, so is any of `files` that cannot be filtered.
    progress : callable, optional
        Called with ``"write"``, the source bytes done, and their total.

    Returns
    -------
    RefilterReport

    Raises
    ------
    OptionError, SourceError, StoreError, StoreExistsError, MismatchError, ClusterError

    Examples
    --------
    >>> import pathlib, tempfile, h5py, numpy as np, dascodecs
    >>> from dascodecs.parallel.cluster import connect
    >>> with tempfile.TemporaryDirectory() as name, connect(None, 1, 1) as client:
    ...     folder = pathlib.Path(name)
    ...     with h5py.File(folder / "a.h5", "w") as file:
    ...         file["data"] = np.arange(100000).reshape(1000, 100)
    ...     report = refilter([folder / "a.h5"], folder / "out", dascodecs.ZigZagPFor(), client)
    >>> report.outputs[0].path.name, report.ratio > 10
    ('a.h5', True)
    """
    start, dest = time.perf_counter(), Path(dest).absolute()
    storage = Storage(filter_values(codec), _checked_chunks(chunks))
    targets = _targets([*files, *(others or ())], dest, root)
    sizes = {source: status.st_size if (status := _status(source)) else 0 for source in targets}
    results: dict[Path, Output | str] = {}
    done, total = 0, sum(sizes.values())
    filtered = set(files)
    tasks = ((source, path, source in filtered) for source, path in targets.items())
    copier = _Copier(storage, overwrite, skip_bad, keeps_all=others is not None)
    with outputs.locked_outdir(dest):
        for folder in {path.parent for path in targets.values()} - {dest}:
            outputs.refuse_inside_store(Folder(Path(os.path.realpath(folder))))
        with Folder(dest).explained("write"):
            remove_drafts(targets.values())
        if progress:
            progress("write", done, total)
        for source, result in run_tasks(client, copier.attempt, tasks):
            results[source] = result
            done += sizes[source]
            if progress:
                progress("write", done, total)

    ordered = {source: results[source] for source in targets}
    copies = tuple(result for result in ordered.values() if isinstance(result, Output))
    skipped = {source: result for source, result in ordered.items() if isinstance(result, str)}
    if not copies:
        raise SourceError(f"no file could be read; the first: {next(iter(skipped.values()))}")
    return RefilterReport(dest, copies, skipped, codec, time.perf_counter() - start)


@dataclass(frozen=True)
class _Copier:
    storage: Storage
    overwrite: bool
    skip_bad: bool
    keeps_all: bool

    def attempt(self, task: tuple[Path, Path, bool]) -> tuple[Path, Output | str]:
        source, path, filtered = task
        try:
            if filtered:
                return source, _with_note_on_time(self._filter(source, path))
            return source, _with_note_on_time(copy_as_is(source, path, self.overwrite))
        except SourceError as error:
            if not self.skip_bad:
                raise
            return source, str(error)

    def _filter(self, source: Path, path: Path) -> Output:
        try:
            return convert(source, path, self.storage, self.overwrite)
        except SourceError as error:
            if not self.keeps_all:
                raise
            # A copy that is there may date from before the source was damaged.
            output = copy_as_is(source, path, self.overwrite, mend=False)
            why = error.reason
            return replace(output, notes=(f"copied as it is, since {why}",))


def _with_note_on_time(copy: Output) -> Output:
    source = _status(copy.source)
    if copy.reused or source is None or outputs.has_modified_time(copy.path, source.st_mtime_ns):
        return copy
    return replace(copy, notes=(*copy.notes, "the disk did not take its modification time"))


def _checked_chunks(chunks: Sequence[int] | None) -> tuple[int, ...] | None:
    if chunks is None:
        return None
    if not (chunks and all(isinstance(length, Integral) and length > 0 for length in chunks)):
        raise OptionError(f"chunks must be positive integers, not {chunks!r}")
    return tuple(map(int, chunks))


def _targets(files: Sequence[Path], dest: Path, root: Path | None) -> dict[Path, Path]:
    """Where each file's copy goes, having checked that no source is there under any name."""
    if not files:
        raise SourceError("there are no files to copy")
    if dest.exists() and not dest.is_dir():
        raise StoreError(f"{dest} is a file, but the copies need a folder")
    common = root or os.path.commonpath([os.path.normpath(file.parent) for file in files])
    targets = {file: dest / os.path.relpath(file, common) for file in files}
    sources = {(s.st_dev, s.st_ino): file for file in files if (s := _status(file))}
    for file, target in targets.items():
        if (s := _status(target)) and (victim := sources.get((s.st_dev, s.st_ino))):
            raise StoreError(
                f"the copy of {file} would replace the source {victim}: choose another destination"
            )
    return targets


def _status(path: Path) -> os.stat_result | None:
    with suppress(OSError):
        return path.stat()
    return None
