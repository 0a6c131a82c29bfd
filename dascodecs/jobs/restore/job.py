"""`restore`."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dascodecs.archive import deleter, faults, hashes, outputs
from dascodecs.archive.archive import Archive
from dascodecs.archive.catalog import Catalog
from dascodecs.archive.kept.rebuild import StoredFile, rebuilds
from dascodecs.archive.records import members
from dascodecs.archive.records.manifest import BYTES
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import OptionError, RestoreError, StoreError, UnfinishedStoreError, warn
from dascodecs.formats.rebuilding import neighbours
from dascodecs.jobs.restore.names import Folding, safe_names
from dascodecs.jobs.restore.writing import Outdir, Restored, Task
from dascodecs.notes import Note
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.redaction import printable
from dascodecs.storage import Folder, StrPath, local_path, locate, remove_drafts

if TYPE_CHECKING:
    from distributed import Client

_FAILURES_SHOWN = 10
# These concern the rows of ``data``, or a list that never was, and no file.
_NOT_ABOUT_FILES = (faults.Doubled, faults.OutdatedRows, faults.NoList)


def restore(
    store: StrPath,
    outdir: StrPath,
    *,
    only: str | Sequence[str] = (),
    all_versions: bool = False,
    overwrite: bool = False,
    client: Client | str | None = None,
    workers: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> list[Restored]:
    """Rebuild the files that a store was made from, each checked against its hash.

    Parameters
    ----------
    store : path or URL
        A repacked store, or a folder of them. It is only read.
    outdir : path
        Nothing is written outside it. A file appears there only once it has been checked.
    only : str or sequence of str
        Restore only the files whose names match one of these patterns, such as ``"*_12*"``.
    all_versions : bool
        Also give the earlier states of files that have only grown since. A file's newest version
        has its name, and the others ``name.~1~.h5`` and so on.
    overwrite : bool
        Take the name of a different file that is in the way. That file is kept, as
        ``NAME.replaced-TIME``, unless the store is shown to hold it.
    client, workers, storage_options, progress : optional
        As for `verify`; the stage is ``"restore"``.

    Returns
    -------
    list of Restored
        By name. Each says if the disk refused its name or its time.

    Raises
    ------
    RestoreError
        Some files could not be restored. All the others were, and ``files`` lists both.

    Examples
    --------
    >>> import pathlib, tempfile, h5py, numpy as np, dascodecs
    >>> with tempfile.TemporaryDirectory() as name:
    ...     raw, store, back = (pathlib.Path(name, part) for part in ("a.h5", "a.zarr", "back"))
    ...     with h5py.File(raw, "w") as file:
    ...         file["Acoustic"] = np.arange(600, dtype="int16").reshape(100, 6)
    ...     _ = dascodecs.repack(raw, store, plain=True)
    ...     dascodecs.verify(store).ok, dascodecs.restore(store, back)[0].promise
    ...     (back / "a.h5").read_bytes() == raw.read_bytes()
    (True, 'bytes')
    True
    """
    location, tell = locate(store, storage_options), progress or no_progress
    if "://" in os.fspath(outdir) or not os.fspath(outdir):
        shown = printable(os.fspath(outdir))
        raise OptionError(f"files are restored into a folder, not into {shown!r}")
    target = Path(os.path.realpath(local_path(outdir, "output folder")))
    patterns = [only] if isinstance(only, str) else only
    archive = Archive.open(location)
    snapshots = _stores_with_files(archive)
    results = _failures(archive)
    places = (member.location for member in archive.members)
    stores = frozenset(place.path for place in places if isinstance(place, Folder))

    with outputs.locked_outdir(target) as lock, Runner(client, workers) as runner:
        assert lock.fence is not None
        tasks = _tasks(snapshots, patterns, all_versions, Folding.of(lock.fence))
        if not tasks and not results:
            raise OptionError(f"no file in {location} matches {' or '.join(patterns)}")
        for pattern in patterns:
            names = (name for task in tasks for name in (task.name, task.own_name))
            if not any(_matches(name, [pattern]) for name in names):
                note = Note(
                    "no_match", "no file that is restored matches {pattern}", pattern=pattern
                )
                warn(note, stacklevel=2)
        _clear_drafts(target, tasks)
        out = Outdir(target, lock, overwrite, stores)
        done, total = 0, sum(task.size for task in tasks)
        batches = neighbours(tasks, lambda task: task.size, runner)
        for batch in runner.run(out.restore_batch, batches):
            results += batch
            done += sum(file.size for file in batch)
            tell("restore", done, total)
        results = _without_redundant_asides(results, snapshots, out, runner)
        # A killed restore may have made some of these names, and not have synced them.
        Folder(target).sync(file.name for file in results if not file.failure)
    results.sort(key=lambda file: file.name)
    _raise_failures(results)
    return results


def _stores_with_files(archive: Archive) -> list[Snapshot]:
    """Raises if there is nothing to restore, and warns of each fault that costs no file."""
    archive.require_ours()
    snapshots = [snapshot for snapshot in archive.snapshots if snapshot.manifest.files]
    streams = [s.location.last_name for s in archive.snapshots if s.manifest.stream]
    losses = [fault for fault in archive.faults if fault.is_loss]
    if not snapshots:
        if losses and archive.is_single:
            raise losses[0].error()
        if streams and not losses:
            message = "was not repacked from files, so it has none to restore"
            raise StoreError(f"{archive.location} {message}")
        if not losses:
            message = "is unfinished, and holds no whole file yet"
            raise UnfinishedStoreError(f"{archive.location} {message}")
    for fault in archive.faults:
        if not (fault.is_loss or isinstance(fault, (faults.Unfinished, *_NOT_ABOUT_FILES))):
            warn(fault.note, stacklevel=3)
    if archive.is_unfinished:
        words = "{store} is unfinished: only its earlier files are restored"
        warn(Note("unfinished", words, store=str(archive.location)), stacklevel=3)
    if streams:
        words = "streamed stores have no files to restore: {names}"
        warn(Note("streams_not_restored", words, names=", ".join(streams)), stacklevel=3)
    return snapshots


def _failures(archive: Archive) -> list[Restored]:
    """One for each store that cannot give all that it should, and for a lost list."""
    reasons: dict[str, str] = {}
    for fault in archive.faults:
        if fault.is_loss:
            is_list = isinstance(fault, faults.ListUnreadable)
            reasons.setdefault(members.KEY if is_list else fault.location.last_name, str(fault))
    return [Restored(name, 0, None, failure=reason) for name, reason in reasons.items()]


def _tasks(
    snapshots: Sequence[Snapshot], patterns: Sequence[str], all_versions: bool, fold: Folding
) -> list[Task]:
    """The files to write, in the order in which they lie in the stores."""
    catalog = Catalog()
    for snapshot in snapshots:
        catalog.add(snapshot.location, snapshot.manifest)
    files = {snapshot.location: list(snapshot.files()) for snapshot in snapshots}
    named = list(catalog.named(all_versions, fold))
    safe = safe_names(name for _, name, _ in named)
    tasks = []
    for own_name, name, versions in named:
        if not patterns or _matches(own_name, patterns) or _matches(name, patterns):
            safe_parts = tuple(safe[part] for part in name.split("/"))
            places = [files[version.location][version.number] for version in versions]
            tasks.append(Task(name, own_name, safe_parts, places))
    return sorted(tasks, key=lambda task: (str(task.places[0].location), task.places[0].number))


def _matches(name: str, patterns: Sequence[str]) -> bool:
    texts = name, name.rpartition("/")[2]
    return any(text == wanted or fnmatchcase(text, wanted) for text in texts for wanted in patterns)


def _clear_drafts(outdir: Path, tasks: Sequence[Task]) -> None:
    """Delete the unfinished files of a restore that was killed."""
    by_folder: defaultdict[Path, list[Path]] = defaultdict(list)
    for task in tasks:
        folder = outdir.joinpath(*task.name.split("/")[:-1])
        by_folder[folder].append(folder / task.safe_parts[-1])
    for folder, paths in by_folder.items():
        # A name that the disk refuses has no folder, and one that leads elsewhere is not used.
        with suppress(OSError, ValueError):
            if os.path.realpath(folder) == str(folder):
                remove_drafts(paths)


@dataclass(frozen=True)
class _Aside:
    """A file that was in the way of the one called `name`."""

    name: str
    path: Path
    algorithms: tuple[str, ...]

    def hashes(self) -> tuple[str, list[str]]:
        """`name`, and the file's hashes; none of a link, or of what cannot be read."""
        with suppress(OSError):
            if self.path.is_file() and not self.path.is_symlink():
                return self.name, list(hashes.of_file(self.path, self.algorithms))
        return self.name, []


def _without_redundant_asides(
    results: list[Restored], snapshots: Sequence[Snapshot], out: Outdir, runner: Runner
) -> list[Restored]:
    """Delete each file that was set aside, if a store gives it back byte for byte."""
    if not any(file.replaced for file in results):
        return results
    stored: dict[str, StoredFile] = {}
    for snapshot in snapshots:
        stored |= {file.kept.hash: file for file in snapshot.files() if file.kept.promise == BYTES}
    algorithms = tuple({file.kept.algorithm for file in stored.values()})
    merged = _names_of_one_file(results, out.path)
    asides = [
        _Aside(file.name, out.path / file.replaced, algorithms)
        for file in results
        if file.replaced and file.name not in merged
    ]
    by_name = {file.name: file for file in results if file.replaced}
    locked_folder = out.lock.parent
    deleted = set()
    for name, digests in runner.run(_Aside.hashes, asides):
        with suppress(StoreError):  # what cannot be proven stays
            if any(rebuilds(stored[digest]) for digest in digests if digest in stored):
                deleter.delete_replaced_file(locked_folder, by_name[name].replaced)
                deleted.add(name)
    return [replace(file, replaced="") if file.name in deleted else file for file in results]


def _names_of_one_file(results: Sequence[Restored], outdir: Path) -> set[str]:
    """The names that the disk has taken for one another, in some way that `Folding` lacks."""
    names_by_file: defaultdict[outputs.FileIdentity | None, list[str]] = defaultdict(list)
    for file in results:
        if file.promise:
            names_by_file[outputs.identity(outdir / file.name)].append(file.name)
    return {name for names in names_by_file.values() if len(names) > 1 for name in names}


def _raise_failures(results: list[Restored]) -> None:
    failures = [f"{file.name}: {file.failure}" for file in results if file.failure]
    if not failures:
        return
    lines = [f"{len(failures)} of {len(results)} files were not restored:"]
    lines += failures[:_FAILURES_SHOWN]
    if len(failures) > _FAILURES_SHOWN:
        lines.append("and more")
    error = RestoreError("\n  ".join(lines))
    error.files = results
    raise error
