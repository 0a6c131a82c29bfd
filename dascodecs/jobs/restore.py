"""Writing the source files back."""

from __future__ import annotations

import errno
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from dascodecs.errors import (
    DamagedStoreError,
    DascodecsError,
    OptionError,
    RestoreError,
    StoreError,
    UnfinishedStoreError,
)
from dascodecs.formats.model import sha256
from dascodecs.formats.refill import refill
from dascodecs.parallel.runner import Progress, Runner, batches, no_progress
from dascodecs.storage import Location, StrPath, locate, partial_name, sync
from dascodecs.store import folder, metadata
from dascodecs.store import manifest as manifests
from dascodecs.store.manifest import BYTES, NO_PROMISE, PROMISES, Manifest
from dascodecs.store.rebuild import Rebuilder, StoredFile, stored_files

if TYPE_CHECKING:
    from distributed import Client

_BATCH_BYTES, _BATCH_FILES = 64 << 20, 32
_FAILURES_SHOWN = 10


@dataclass(frozen=True)
class Restored:
    """One file. `promise` is "bytes" or "values", or None if `failure` says why it is not there.

    `found` means that an identical file was there already.
    """

    name: str
    size: int
    promise: str | None
    found: bool = False
    failure: str = ""


def restore(
    store: StrPath,
    outdir: StrPath,
    *,
    only: str | Sequence[str] = (),
    overwrite: bool = False,
    client: Client | str | None = None,
    workers: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> list[Restored]:
    """Rebuild the files that a store was made from, each checked against its SHA-256.

    Parameters
    ----------
    store : path or URL
        A repacked store, or a folder of them. It is only read.
    outdir : path
        Nothing is written outside it. A file appears there only once it has been checked.
    only : str or sequence of str
        Restore only the files whose names match one of these patterns, such as ``"*_12*"``.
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
    tasks = [
        (name, recipe)
        for name, recipe in _named_recipes(location)
        if not patterns or any(_matches(name, pattern) for pattern in patterns)
    ]
    if not tasks:
        raise OptionError(f"no file in {location} matches {' or '.join(patterns)}")
    results: list[Restored] = []
    done, total = 0, sum(recipe.entry.size for _, recipe in tasks)
    with Runner(client, workers) as runner:
        work = batches(tasks, lambda task: task[1].entry.size, _BATCH_BYTES, _BATCH_FILES)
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


def _named_recipes(location: Location) -> list[tuple[str, StoredFile]]:
    stores: list[tuple[Location, Manifest]] = []
    unfinished = folder.is_marked(location)
    for member in folder.stores_at(location):
        attributes = {}
        with suppress(DamagedStoreError):  # the manifest is all that is needed
            attributes = metadata.read_attributes(member)
        unfinished |= (stopped := attributes.get(metadata.STATE) == "unfinished")
        if (manifest := manifests.read(member)) is not None:
            stores.append((member, manifest))
        elif attributes.get(metadata.WRITER) != "repack":
            raise StoreError(f"{member} was not repacked from files, so it has none to restore")
        elif not stopped:
            raise DamagedStoreError(f"{member}: {manifests.KEY} is missing")
    stores = [(member, manifest) for member, manifest in stores if manifest.files]
    if not stores:
        raise UnfinishedStoreError(f"{location} is unfinished, and holds no whole file yet")
    if unfinished:
        warnings.warn(
            f"{location} is unfinished: only its earlier files are restored", stacklevel=3
        )
    roots = [PurePosixPath("/", manifest.root.lstrip("/")) for _, manifest in stores]
    shared = len(PurePosixPath(os.path.commonpath(roots)).parts)
    return [
        ("/".join([*root.parts[shared:], recipe.entry.name]), recipe)
        for root, store in zip(roots, stores, strict=True)
        for recipe in stored_files(*store)
    ]


def _restore_batch(
    outdir: Path, overwrite: bool, tasks: Sequence[tuple[str, StoredFile]]
) -> list[Restored]:
    results = []
    for name, recipe in tasks:
        size = recipe.entry.size
        try:
            results.append(Restored(name, size, *_restore(outdir, name, recipe, overwrite)))
        except DascodecsError as error:
            results.append(Restored(name, size, None, failure=str(error)))
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            results.append(Restored(name, size, None, failure=f"cannot be written: {reason}"))
    return results


def _restore(outdir: Path, name: str, recipe: StoredFile, overwrite: bool) -> tuple[str, bool]:
    kept = recipe.kept
    if kept.promise == NO_PROMISE:
        raise StoreError(PROMISES[NO_PROMISE])
    path = _place(outdir, name)
    in_the_way = StoreError(f"{path} is there already; --overwrite (overwrite=True) replaces it")
    if os.path.lexists(path):
        alike = path.is_file() and path.lstat().st_size == recipe.entry.size
        if alike and sha256(path) == kept.sha256:
            return BYTES, True
        if not overwrite:
            raise in_the_way
    rebuilder = Rebuilder(recipe)
    unchecked = path.with_name(partial_name())
    try:
        with unchecked.open("xb") as file:
            file.writelines(rebuilder.content())
            file.flush()
            if rebuilder.header.packed:
                refill(unchecked, rebuilder)
            else:
                rebuilder.confirm()
            os.fsync(file.fileno())
        digest = sha256(unchecked) if rebuilder.header.packed else rebuilder.proof.hexdigest()
        os.utime(unchecked, ns=(recipe.entry.modified_ns,) * 2)
        if not _publish(unchecked, path, overwrite):
            raise in_the_way
    finally:
        unchecked.unlink(missing_ok=True)
    sync(path.parent)
    return BYTES if digest == kept.sha256 else manifests.VALUES, False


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
