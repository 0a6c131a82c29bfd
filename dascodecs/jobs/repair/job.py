"""`repair`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dascodecs.archive import faults, folder, metadata
from dascodecs.archive.archive import Archive
from dascodecs.archive.identity import Relation
from dascodecs.archive.member import Member
from dascodecs.archive.records import members
from dascodecs.archive.records.members import ListEntry
from dascodecs.archive.transaction import FolderTransaction
from dascodecs.errors import SourceError, StoreError, is_loss, warn
from dascodecs.jobs.repair.originals import Shelf
from dascodecs.jobs.repair.second_copy import SecondCopy
from dascodecs.jobs.repair.store import StoreMender
from dascodecs.jobs.verify import Problem, verify
from dascodecs.notes import Note, Option
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.sources.inventory import take_inventory
from dascodecs.sources.naming import Named, StorageOptions, checked_names, locate_source, sort_names
from dascodecs.sources.scratch import scratch_space
from dascodecs.sources.source_file import SourceFile
from dascodecs.storage import Folder, Location, StrPath, is_url, locate, warn_if_unused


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
    location, tell = locate(store, storage_options, shared=True), progress or no_progress
    names = [source] if isinstance(source, str | os.PathLike) else list(source or ())
    warn_if_unused(storage_options, "storage_options", [store, *names])
    warn_if_unused(source_options, "source_options", names)
    seconds, originals = _sources(names, location, storage_options, source_options)
    mended, problems = list[str](), list[Problem]()
    _open(location)  # before the lock, which would make a folder of a wrong name
    with (
        folder.locked(location) as held,
        Runner() as runner,
        scratch_space(None, sum(file.size for file in originals)) as scratch,
    ):
        shelf, archive = Shelf(originals, scratch), _open(held)
        for fault in archive.folder_faults:
            if fault.is_loss and not is_loss(fault.error()):
                raise fault.error()
        listed = _listed(archive, seconds)
        _warn_of_unknown_stores(archive, listed, seconds)
        stores = {
            member.name: member.location
            for member in archive.members
            if not member.has(faults.NotOurs, faults.Foreign)
        }
        present = {member.name for member in archive.members}
        stores |= {name: held.child(name) for name in sorted(listed.keys() - present)}
        for done, (name, place) in enumerate(stores.items()):
            tell("mend", done, len(stores))
            mender = StoreMender(place, _copies_of(name, archive, seconds), shelf, runner)
            try:
                mender.mend(listed.get(name), forget)
            except StoreError as error:
                if not is_loss(error):
                    raise
                if not forget or not folder.is_vacant(place):
                    problems.append(Problem(str(error)))
            mended += [archive.prefix(place) + key for key in dict.fromkeys(mender.mended)]
        tell("mend", len(stores), len(stores))
        if not archive.is_single:
            mended += _mend_list(held, listed, forget)
    if metadata.is_store(location) or not archive.is_single:
        own_options = storage_options if is_url(store) else None
        report = verify(store, quick=True, storage_options=own_options, progress=tell)
        problems += report.problems
        for note in report.notes:
            warn(Note("after_repair", "{note}", note=note), stacklevel=2)
    return RepairReport(tuple(mended), tuple(dict.fromkeys(problems)))


def _sources(
    names: list[StrPath],
    location: Location,
    storage_options: StorageOptions,
    source_options: StorageOptions,
) -> tuple[list[Archive], list[SourceFile]]:
    """The second copies, and the files that may be originals."""
    seconds, originals = [], list[SourceFile]()
    for given in names:
        (name,) = checked_names(given)
        place = locate_source(name, location, storage_options, source_options)
        if place == location:
            raise SourceError(f"{name} is the store itself; name its original files or a copy")
        is_local = isinstance(place, Folder)
        if not is_local:
            named = sort_names(name, location, storage_options, source_options)
            if named.has_urls:
                originals += take_inventory(named, location).files
                continue
        second = None
        if not isinstance(place, Folder):
            second = Archive.open(place)
        elif place.path.is_dir():
            second = _find(place)
        if second:
            seconds.append(second)
        if is_local and not (second and second.is_single and second.members[0].snapshot):
            on_disk = Named(paths=[name.removeprefix("file://")])
            files = take_inventory(on_disk, place).files
            if files and all(file.problem for file in files):
                raise SourceError(f"{files[0].path}: {files[0].problem}")
            originals += files
    return seconds, originals


def _find(location: Location) -> Archive | None:
    """As `Archive.find`, but the arrays that are left when all records are lost count too."""
    archive = Archive.find(location)
    names = location.names() if archive is None and isinstance(location, Folder) else []
    if any(name in names for name in (metadata.DATA, "archive")):
        return Archive.of_store(location)
    return archive


def _open(location: Location) -> Archive:
    archive = _find(location) or Archive.open(location)
    archive.require_ours()
    return archive


def _listed(archive: Archive, seconds: list[Archive]) -> dict[str, ListEntry]:
    """The stores that a folder should have. If its list is lost, a second copy's serves."""
    if archive.is_single:
        return {}
    if archive.store_list and archive.store_list.exists:
        return dict(archive.store_list.by_name)
    ours = [member for member in archive.members if member.snapshot]
    listed: dict[str, ListEntry] = {}
    for second in seconds:
        theirs = {member.name: member for member in second.members if member.snapshot}
        if second.is_single or any(member.name not in theirs for member in ours):
            continue
        if any(_is_copy(theirs[member.name], member) for member in ours):
            listed |= {name: ListEntry(name) for name in theirs}
            listed |= second.store_list.by_name if second.store_list else {}
    return listed


def _warn_of_unknown_stores(
    archive: Archive, listed: dict[str, ListEntry], seconds: list[Archive]
) -> None:
    """Say what a folder may lack although it will pass: only its list shows a store to be lost."""
    if archive.is_single:
        return
    if not listed and any(isinstance(f, faults.ListUnreadable) for f in archive.folder_faults):
        template = (
            "{folder} has lost its list of stores, and the new one names only those that are "
            "there. Check with verify and {sources} that it lacks none"
        )
        warn(Note("list_remade", template, folder=archive.location, sources=Option("sources")))
    known = listed.keys() | {member.name for member in archive.members}
    for second in seconds:
        unknown = [
            store.location for store in second.snapshots if store.location.last_name not in known
        ]
        if unknown and not second.is_single:
            template = (
                "{copy} has stores that {folder} neither holds nor lists: {names}. If they belong "
                "there, copy them in and run repair again"
            )
            names = ", ".join(store.last_name for store in unknown)
            fields = {"copy": second.location, "folder": archive.location}
            warn(Note("stores_only_in_copy", template, names=names, **fields))


def _is_copy(other: Member, store: Member) -> bool:
    ours, theirs = SecondCopy.of(store).manifest, SecondCopy.of(other)
    if ours is None:
        return theirs.describes(store.location, None)
    return theirs.has_our_files(store.location, ours)


def _copies_of(name: str, archive: Archive, seconds: list[Archive]) -> list[SecondCopy]:
    """Stores are paired by name, unless both are single."""
    copies = []
    for second in seconds:
        for member in second.members:
            is_namesake = member.name == name or (archive.is_single and second.is_single)
            is_our_own = archive.location == (
                member.location if archive.is_single else member.location.parent
            )
            if is_namesake and not is_our_own and not member.has(faults.Missing, faults.NotOurs):
                copies.append(SecondCopy.of(member))
    return copies


def _mend_list(location: Location, listed: dict[str, ListEntry], forget: bool) -> list[str]:
    """Enter the stores as they are now in the folder's list. Returns the keys that were written."""
    archive = Archive.of_folder(location)
    is_given_up = forget and archive.is_marked_unfinished
    if archive.store_list:
        transaction = FolderTransaction(location, archive.store_list, is_given_up)
    else:
        transaction = FolderTransaction.over_lost_list(location, is_given_up)
    store_list = transaction.member_list
    before, mended = dict(store_list.by_name), [copy.key for copy in store_list.bad]

    snapshots = {
        member.name: member.snapshot
        for member in archive.members
        if member.snapshot and member.snapshot.manifest_if_sound()
    }
    relations = {
        name: snapshot.relation_to(listed[name].generation)
        for name, snapshot in snapshots.items()
        if name in listed
    }
    if forget:
        # A store that has lost only its manifest is still there, and a copy may yet mend it.
        listed = {
            name: entry
            for name, entry in listed.items()
            if relations.get(name) is Relation.CONTINUES
            or (name not in relations and not folder.is_vacant(location.child(name)))
        }
        transaction.replace_list(list(listed.values()))
    else:
        for entry in listed.values():
            transaction.note(entry)

    doubled = {fault.location for fault in archive.faults if isinstance(fault, faults.Doubled)}
    for name, snapshot in snapshots.items():
        manifest, known = snapshot.manifest, listed.get(name)
        if not (manifest.files or manifest.stream):
            continue
        entry = members.describe(snapshot.location, manifest)
        if known is None:
            is_stray = name not in before and store_list.exists and snapshot.location in doubled
            if not is_stray:
                if store_list.exists and name not in before:
                    warn(faults.listing_note(snapshot.location))
                transaction.note(entry)
        elif known.weight < entry.weight and relations[name] is Relation.CONTINUES:
            transaction.note(entry)
    transaction.commit()
    if store_list.by_name != before:
        mended.append(members.KEY)
    return mended
