"""`repair`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dascodecs.archive import folder, metadata
from dascodecs.archive.folder import Contents
from dascodecs.archive.records import copies, members
from dascodecs.archive.records.manifest import Manifest
from dascodecs.archive.records.members import Member, Members
from dascodecs.errors import SourceError, StoreError, is_loss
from dascodecs.jobs.repair.originals import Shelf
from dascodecs.jobs.repair.second_copy import SecondCopy
from dascodecs.jobs.repair.store import StoreMender
from dascodecs.jobs.verify import Problem, verify
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.sources.at_url import RemoteFile, list_files
from dascodecs.sources.discover import discover, ours_at
from dascodecs.sources.naming import StorageOptions, locate_source, sort_names
from dascodecs.sources.scratch import scratch_space
from dascodecs.storage import Folder, Location, StrPath, locate


@dataclass(frozen=True)
class RepairReport:
    """What `repair` did. It is true if nothing is wrong any more.

    Attributes
    ----------
    mended : tuple of str
        The objects that were written.
    problems : tuple of Problem
        What is still wrong, and the files that it touches.
    """

    mended: tuple[str, ...]
    problems: tuple[Problem, ...]

    @property
    def ok(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok


def repair(
    store: StrPath,
    source: StrPath | Iterable[StrPath] | None = None,
    *,
    forget: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    source_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> RepairReport:
    """Mend a store, chunk by chunk. It can be stopped, and run again with any source.

    Parameters
    ----------
    store : path or URL
        A repacked or streamed store, or a folder of them.
    source : path, URL or iterable of them, optional
        The original files, or a second copy, which may be damaged elsewhere. It is only read.
        Without one, what the store itself allows is rebuilt: its records, its metadata, the
        indexes of its shards, and regular coordinates.
    forget : bool
        Give up what the store was to hold and does not: the lost stores of a folder, and the
        files of a job or a copy that stopped half way. No file that can be restored is given up.
    storage_options, source_options : mapping, optional
        For fsspec, if `store` or `source` is a URL; as for `repack`.
    progress : callable, optional
        Called with ``("mend", stores done, stores)``, and then as by `verify`.

    Returns
    -------
    RepairReport
        What could not be mended is reported here, not raised.

    Examples
    --------
    >>> import pathlib, tempfile, h5py, numpy as np, dascodecs
    >>> with tempfile.TemporaryDirectory() as name:
    ...     raw, store = pathlib.Path(name, "a.h5"), pathlib.Path(name, "a.zarr")
    ...     with h5py.File(raw, "w") as file:
    ...         file["Acoustic"] = np.arange(600, dtype="int16").reshape(100, 6)
    ...     _ = dascodecs.repack(raw, store, zarr_format=2)
    ...     (store / "data/0.0").unlink()
    ...     dascodecs.repair(store, raw).mended, dascodecs.verify(store).ok
    (('data/0.0',), True)
    """
    location, tell = locate(store, storage_options), progress or no_progress
    names = [source] if isinstance(source, str | os.PathLike) else list(source or ())
    seconds, paths, remote = _sources(names, location, storage_options, source_options)
    mended, problems = list[str](), list[Problem]()
    _contents(location)  # before the lock, which would make a folder of a wrong name
    with (
        folder.locked(location) as held,
        Runner() as runner,
        scratch_space(None, sum(file.size for file in remote)) as scratch,
    ):
        shelf = Shelf(paths, remote, scratch)
        found = _contents(held)
        if found.list_error and not is_loss(found.list_error):
            raise found.list_error
        listed = _listed(found, seconds)
        stores = {store.last_name: store for store in found.stores}
        stores |= {name: held.child(name) for name in sorted({*found.lost, *listed} - set(stores))}
        manifests = {}
        for done, (name, member) in enumerate(stores.items()):
            tell("mend", done, len(stores))
            mender = StoreMender(member, _copies_of(name, found, seconds), shelf, runner)
            try:
                manifests[name] = mender.mend(listed.get(name), forget)
            except StoreError as error:
                if not is_loss(error):
                    raise
                if not forget or not folder.is_vacant(member):
                    problems.append(Problem(str(error)))
            mended += [found.prefix(member) + key for key in dict.fromkeys(mender.mended)]
        tell("mend", len(stores), len(stores))
        if not found.single:
            mended += _mend_list(found, listed, manifests, forget)
    if metadata.is_store(location) or not found.single:
        problems += verify(
            store, quick=True, storage_options=storage_options, progress=tell
        ).problems
    return RepairReport(tuple(mended), tuple(dict.fromkeys(problems)))


def _sources(
    names: list[StrPath],
    location: Location,
    storage_options: StorageOptions,
    source_options: StorageOptions,
) -> tuple[list[Contents], list[Path], list[RemoteFile]]:
    """The second copies, and the files that may be originals."""
    seconds, paths, remote = [], [], []
    for name in names:
        place = locate_source(name, location, storage_options, source_options)
        if place == location:
            raise SourceError(f"{name} is the store itself; name its original files or a copy")
        is_local = isinstance(place, Folder)
        if not is_local:
            named = sort_names(name, location, storage_options, source_options)
            if named.has_urls:
                remote += list_files(named, location, True)[1]
                continue
        found = None
        if not isinstance(place, Folder) or place.path.is_dir():
            found = _contents(place, required=not is_local)
        if found and found.stores:
            seconds.append(found)
        if is_local and not (found and found.single):
            paths += discover(
                os.fspath(name).removeprefix("file://"), True, ours_at(place, single=False)
            ).paths
    return seconds, paths, remote


def _contents(location: Location, required: bool = True) -> Contents:
    """As `folder.contents`, but what has lost all its records may still be a store."""
    if metadata.is_store(location):
        return Contents(location, [location])
    found = folder.look_into(location)
    if found.stores or found.errors or found.unfinished:
        return found
    if {metadata.DATA, "archive"} & set(location.names() if isinstance(location, Folder) else ()):
        return Contents(location, [location])
    return folder.contents(location) if required else found


def _listed(found: Contents, seconds: list[Contents]) -> dict[str, Member]:
    """The stores that a folder should have. If its list is lost, a second copy's serves."""
    if found.single:
        return {}
    if found.members and found.members.exists:
        return dict(found.members.by_name)
    listed: dict[str, Member] = {}
    for second in seconds:
        names = {store.last_name for store in second.stores}
        if not second.single and names >= {store.last_name for store in found.stores}:
            if not any(_is_copy(second.location.child(it.last_name), it) for it in found.stores):
                continue
            listed |= {name: Member(name) for name in names}
            listed |= second.members.by_name if second.members else {}
    return listed


def _is_copy(other: Location, store: Location) -> bool:
    ours, theirs = SecondCopy.at(store).manifest, SecondCopy.at(other)
    return theirs.has_our_files(store, ours) if ours else theirs.describes(store, None)


def _copies_of(name: str, found: Contents, seconds: list[Contents]) -> list[SecondCopy]:
    """Stores are paired by name, unless both are single."""
    return [
        SecondCopy.at(store)
        for second in seconds
        for store in second.stores
        if (store.last_name == name or (found.single and second.single))
        and store != found.location
        and store.parent != (None if found.single else found.location)
    ]


def _mend_list(
    found: Contents, listed: dict[str, Member], manifests: dict[str, Manifest | None], forget: bool
) -> list[str]:
    location = found.location
    held = {
        name: members.describe(name, manifest)
        for name, manifest in manifests.items()
        if manifest and (manifest.files or manifest.stream)
    }
    the_list = found.members or Members(location, afresh=True)
    copies.require_reachable(the_list.bad)
    before, bad = dict(the_list.by_name), [copy.key for copy in the_list.bad]
    if forget:
        the_list.replace_all([it for it in listed.values() if _is_there(it, location, manifests)])
    else:
        for member in listed.values():
            the_list.note(member)
    for name, member in held.items():
        known = the_list.by_name.get(name)
        is_other = known and (manifest := manifests[name]) and known.is_other_than(manifest)
        if known is None or (known.weight < member.weight and not is_other):
            the_list.note(member)
    the_list.write()
    if forget:
        location.remove(folder.UNFINISHED_MARK)
    return bad + [members.KEY] * (the_list.by_name != before)


def _is_there(member: Member, location: Location, manifests: dict[str, Manifest | None]) -> bool:
    if manifest := manifests.get(member.name):
        return not (member.is_ahead_of(manifest) or member.is_other_than(manifest))
    return not folder.is_vacant(location.child(member.name))
