"""Writing the source files back."""

from __future__ import annotations

import errno
import filecmp
import os
import tempfile
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dascodecs.archive import folder, metadata
from dascodecs.archive.catalog import Catalog
from dascodecs.archive.checks import is_outgrown
from dascodecs.archive.kept.file_samples import Readers
from dascodecs.archive.kept.rebuild import Rebuilder, StoredFile, stored_files
from dascodecs.archive.records import members
from dascodecs.archive.records.manifest import BYTES, NO_PROMISE, PROMISES, VALUES, Manifest
from dascodecs.archive.records.streamed import find_any
from dascodecs.errors import (
    DamagedStoreError,
    DascodecsError,
    OptionError,
    RestoreError,
    StoreError,
    TooNewError,
    UnfinishedStoreError,
)
from dascodecs.formats.rebuilding import neighbours, write_out
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.storage import Location, StrPath, locate, partial_name
from dascodecs.system.files import sync

if TYPE_CHECKING:
    from distributed import Client

_FAILURES_SHOWN = 10


@dataclass(frozen=True)
class Restored:
    """One file. `promise` is "bytes" or "values", or None if `failure` says why it is not there.

    `found` means that an identical file was there already. `version_of` is the file's own name,
    if a newer one has that. A store that cannot be opened counts as one file that has failed.
    """

    name: str
    size: int
    promise: str | None
    found: bool = False
    failure: str = ""
    version_of: str = ""


@dataclass(frozen=True)
class _Task:
    """A file to write, and each place that holds its content."""

    name: str
    own_name: str
    places: list[StoredFile]

    @property
    def size(self) -> int:
        return self.places[0].entry.size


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
        Replace files that are in the way.
    client, workers, storage_options, progress : optional
        As for `verify`; the stage is ``"restore"``.

    Returns
    -------
    list of Restored
        By name.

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
        raise OptionError(f"files are restored into a folder, not into {os.fspath(outdir)!r}")
    target, patterns = (
        Path(outdir).expanduser().resolve(),
        [only] if isinstance(only, str) else only,
    )
    manifests, results = _open_stores(location)
    catalog = Catalog()
    for pair in manifests.values():
        catalog.add(*pair)
    files = {name: list(stored_files(*pair)) for name, pair in manifests.items()}
    tasks = [
        _Task(name, own, [files[str(held.location)][held.number] for held in places])
        for own, name, places in catalog.named(all_versions, _folding(target))
        if not patterns or any(_matches(it, pattern) for pattern in patterns for it in (own, name))
    ]
    if not tasks and not results:
        raise OptionError(f"no file in {location} matches {' or '.join(patterns)}")
    tasks.sort(key=lambda task: (str(task.places[0].location), task.places[0].number))
    done, total = 0, sum(task.size for task in tasks)
    with Runner(client, workers) as runner:
        work = neighbours(tasks, lambda task: task.size, runner)
        for some in runner.run(partial(_restore_batch, target, overwrite), work):
            results += some
            tell("restore", done := done + sum(file.size for file in some), total)
    results.sort(key=lambda file: file.name)
    if failures := [f"{file.name}: {file.failure}" for file in results if file.failure]:
        lines = [f"{len(failures)} of {len(results)} files were not restored:"]
        lines += failures[:_FAILURES_SHOWN] + ["and more"] * (len(failures) > _FAILURES_SHOWN)
        error = RestoreError("\n  ".join(lines))
        error.files = results
        raise error
    return results


def _matches(name: str, pattern: str) -> bool:
    return any(
        text == pattern or fnmatchcase(text, pattern) for text in (name, name.split("/")[-1])
    )


def _open_stores(location: Location) -> tuple[dict[str, tuple[Location, Manifest]], list[Restored]]:
    """The stores that hold files, by name; and a failure for each that cannot be opened."""
    found, stores = folder.contents(location), {}
    lost: dict[str, Exception] = dict(found.lost)
    if found.list_error:
        lost[members.KEY] = found.list_error
    unfinished, streamed = found.unfinished, []
    for store in found.stores:
        try:
            manifest = records.manifest if (records := find_any(store)) else None
            state, listed = metadata.read_state(store), found.listed(store.last_name)
            if manifest and manifest.files:
                stores[str(store)] = store, manifest
            elif manifest and manifest.stream:
                streamed.append(store.last_name)
                continue
            unfinished |= state == "unfinished"
            if manifest and (
                (listed and listed.is_ahead_of(manifest))
                or is_outgrown(store, manifest, state == "complete")
            ):
                lost[store.last_name] = DamagedStoreError(
                    "it is an old copy, and lacks later files"
                )
        except (StoreError, TooNewError) as error:
            if found.single and not stores:
                raise
            lost[store.last_name] = error
    if streamed and not (stores or lost):
        raise StoreError(f"{location} was not repacked from files, so it has none to restore")
    if not (stores or lost):
        raise UnfinishedStoreError(f"{location} is unfinished, and holds no whole file yet")
    if unfinished:
        warnings.warn(
            f"{location} is unfinished: only its earlier files are restored", stacklevel=3
        )
    if streamed:
        warnings.warn(
            f"streamed stores have no files to restore: {', '.join(streamed)}", stacklevel=3
        )
    return stores, [Restored(name, 0, None, failure=str(error)) for name, error in lost.items()]


def _folding(outdir: Path) -> Callable[[str], str]:
    """What makes two names equal if they are one file in `outdir`, as on exFAT or macOS."""
    with suppress(OSError):
        outdir.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(prefix=".", suffix=".partial", dir=outdir) as probe:
            if os.path.lexists(outdir / Path(probe.name).name.upper()):
                return lambda name: unicodedata.normalize("NFC", name).casefold()
    return str


def _restore_batch(outdir: Path, overwrite: bool, tasks: Sequence[_Task]) -> list[Restored]:
    readers = Readers()
    return [_from_any_place(outdir, overwrite, task, readers) for task in tasks]


def _from_any_place(outdir: Path, overwrite: bool, task: _Task, readers: Readers) -> Restored:
    failures, version_of = [], task.own_name if task.own_name != task.name else ""
    for file in task.places:
        try:
            promise, found = _restore(outdir, task.name, file, overwrite, readers)
            return Restored(task.name, task.size, promise, found, version_of=version_of)
        except DascodecsError as error:
            failures.append(str(error))
        except (OSError, UnicodeError) as error:
            failures.append(f"cannot be written: {getattr(error, 'strerror', None) or error}")
    return Restored(task.name, task.size, None, failure=failures[0], version_of=version_of)


def _restore(
    outdir: Path, name: str, file: StoredFile, overwrite: bool, readers: Readers
) -> tuple[str, bool]:
    if file.kept.promise == NO_PROMISE:
        raise StoreError(PROMISES[NO_PROMISE])
    path = _place(outdir, name)
    in_the_way = StoreError(f"{path} is there already, and differs; restore into another folder")
    if os.path.lexists(path):
        alike = path.is_file() and path.lstat().st_size == file.entry.size
        if alike and file.kept.is_of(path):
            return BYTES, True
        # A file that comes back with the same values may be there from an earlier run.
        if not overwrite and not (file.kept.promise == VALUES and path.is_file()):
            raise in_the_way
    unchecked = path.with_name(partial_name())
    try:
        promise = write_out(Rebuilder(file, readers), unchecked, durably=True)
        if not overwrite and path.is_file() and filecmp.cmp(unchecked, path, shallow=False):
            return promise, True
        os.utime(unchecked, ns=(file.entry.modified_ns,) * 2)
        if not _publish(unchecked, path, overwrite):
            raise in_the_way
    finally:
        unchecked.unlink(missing_ok=True)
    sync(path.parent)
    return promise, False


def _place(outdir: Path, name: str) -> Path:
    """Make the folders for a name from the store, none of which may lead out of `outdir`."""
    *folders, last = parts = name.split("/")
    if any(part in ("", ".", "..") or "\0" in part for part in parts):
        raise DamagedStoreError(f"the name would lead outside {outdir}")
    outdir.mkdir(parents=True, exist_ok=True)
    path = outdir
    for part in folders:
        path /= part
        if path.is_symlink():
            raise StoreError(f"{path} is a link, which could lead outside {outdir}")
        path.mkdir(exist_ok=True)
    return path / last


def _publish(unchecked: Path, path: Path, overwrite: bool) -> bool:
    if not overwrite:
        try:
            os.link(unchecked, path)  # unlike a rename, it fails if the name has been taken
            return True
        except OSError as error:
            if error.errno == errno.EEXIST or os.path.lexists(path):
                return False
    unchecked.replace(path)
    return True
