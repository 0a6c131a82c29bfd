"""``repack --overwrite``: the new store is built beside the old, which is never the loser."""

import posixpath
import re
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, count

from dascodecs.archive import caches, documents, folder, metadata
from dascodecs.archive.additions import Additions
from dascodecs.archive.records import copies, members
from dascodecs.archive.records.manifest import BYTES, KEY, NO_PROMISE, VALUES, Manifest
from dascodecs.errors import DamagedStoreError, StoreError, StoreExistsError, TooNewError
from dascodecs.packing import fetching, stages
from dascodecs.packing.destination import Destination, Stored, examine
from dascodecs.packing.planning.known import find_known
from dascodecs.packing.report import RepackReport
from dascodecs.packing.request import Request
from dascodecs.packing.supplies import Supply
from dascodecs.packing.writing.store_writer import empty
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.sources.discover import Listing, check_expendable
from dascodecs.storage import Location

_GIVES = {
    NO_PROMISE: [NO_PROMISE],
    VALUES: [NO_PROMISE, VALUES],
    BYTES: [NO_PROMISE, VALUES, BYTES],
}
_MOVING_OUT, _MOVING_IN = "Moving the old stores out, at", "Moving the new stores in, at"
# What makes a folder a store: where a move takes copying, these arrive last.
_SIGNS = (*metadata.DOCUMENT_NAMES, KEY, copies.copy_key(KEY))


def is_occupied(dest: Location, request: Request) -> bool:
    """Tell whether there is anything to replace. Refuses a place that is not for replacing."""
    is_store = metadata.is_store(dest)
    if metadata.is_store(_incoming(dest)) or folder.look_into(_incoming(dest)).stores:
        return not (request.many and is_store)
    if request.many:
        return not is_store and bool(_ours_in(dest))
    return is_store


def overwrite(
    listing: Listing | Supply, dest: Location, request: Request, runner: Runner, tell: Progress
) -> RepackReport:
    """Repack beside `dest`, which the caller has locked, and then change places with it."""
    for store in [dest.child(name) for name in _ours_in(dest)] if request.many else [dest]:
        check_expendable(store, listing.paths if isinstance(listing, Listing) else ())
    incoming, spare = _incoming(dest), []
    if not metadata.is_store(incoming):
        _require_only_stores(incoming)
    if not _can_resume(incoming, listing, request, runner):
        incoming.move_to(abandoned := _unused_name(dest), _SIGNS)
        spare.append(abandoned)
    try:
        with incoming.locked() as held:
            if isinstance(listing, Listing):
                report = stages.run(listing, Destination(held, request), runner, tell)
            else:
                report = fetching.run(listing, Destination(held, request), runner, tell)
    except StoreError as error:
        error.args = (f"{error}\n{dest} is as it was",)
        raise

    aside = _unused_name(dest)
    if request.many:
        _swap_members(dest, aside)
    else:
        # With the lock's own files left behind, an empty place would look like a store's remains.
        if not folder.is_vacant(dest):
            dest.move_to(aside, _SIGNS)
        else:
            dest.remove("")
        incoming.move_to(dest, _SIGNS)

    stores = tuple(
        replace(store, location=dest.child(store.location.last_name) if request.many else dest)
        for store in report.stores
    )
    for place in *spare, aside:
        _delete_if_redundant(place, stores)
    # Those of earlier jobs too: one that was stopped could not name its own.
    names = (name for name in dest.parent.names() if name.startswith(_aside_prefix(dest)))
    kept = tuple(dest.parent.child(name).name for name in names)
    return replace(report, dest=dest.name, stores=stores, replaced=kept)


def finish_stopped_swap(dest: Location) -> None:
    """Complete the last step of a folder's overwrite, if that was stopped half way."""
    mark = (dest.get(folder.UNFINISHED_MARK) or b"").decode(errors="replace")
    if stopped := re.fullmatch(rf"({_MOVING_OUT}|{_MOVING_IN}) ([\dT-]+)\n", mark):
        aside = dest.parent.child(_aside_prefix(dest) + stopped[2])
        _swap_members(dest, aside, moved_out=stopped[1] == _MOVING_IN)


def _swap_members(dest: Location, aside: Location, moved_out: bool = False) -> None:
    """Only the stores of a folder move, since it may hold other things, even the sources."""
    stamp, incoming = aside.last_name.removeprefix(_aside_prefix(dest)), _incoming(dest)
    for step, old, new in [(_MOVING_OUT, dest, aside), (_MOVING_IN, incoming, dest)][moved_out:]:
        dest.put(folder.UNFINISHED_MARK, [f"{step} {stamp}\n".encode()])
        for name in _ours_in(old):
            old.child(name).move_to(new.child(name), _SIGNS)
    incoming.remove(folder.UNFINISHED_MARK)
    if not incoming.names():
        incoming.remove("")
    caches.discard(dest)
    dest.remove(folder.UNFINISHED_MARK)


def _require_only_stores(incoming: Location) -> None:
    for key in incoming.sizes():
        if not folder.belongs(key):
            raise StoreExistsError(
                f"--overwrite builds the new store in {incoming}, which holds {key}; "
                "rename that folder"
            )


def _aside_prefix(dest: Location) -> str:
    return f"{dest.last_name}.replaced-"


def _incoming(dest: Location) -> Location:
    return dest.parent.child(f"{dest.last_name}.incoming")


def _unused_name(dest: Location) -> Location:
    name = _aside_prefix(dest) + time.strftime("%Y%m%dT%H%M%S", time.gmtime())
    places = map(dest.parent.child, chain([name], (f"{name}-{number}" for number in count(2))))
    return next(place for place in places if not place.names())


def _ours_in(location: Location) -> list[str]:
    """The stores of a folder, and then their list."""
    names = location.names()
    stores = [name for name in names if name.endswith(members.STORE_SUFFIX)]
    return stores + [members.FOLDER] * (members.FOLDER in names)


def _can_resume(
    incoming: Location, listing: Listing | Supply, request: Request, runner: Runner
) -> bool:
    """Tell whether what a stopped job has left there, if anything, is the start of this one."""
    if folder.is_vacant(incoming):
        return True
    if request.many != (not metadata.is_store(incoming)):
        return False
    try:
        found = Destination(incoming, request)
    except (DamagedStoreError, StoreExistsError):
        return False
    held = sum(len(store.manifest.files) for store in found.held)
    same = found.settings == request.settings([]) and request.start is request.end is None
    clocks = {it.clock for s in found.stores for _, it in s.manifest.placed(0) if it.clock}
    same &= all(replace(clock, first=0) == request.clock for clock in clocks)
    same &= not request.clock or all(s.manifest.tracks[0].kind.timed for s in found.stores)
    if isinstance(listing, Listing):
        listed = len(find_known(listing, found.catalog, runner).stored)
    else:
        listed = sum(bool(listing.find(file, found.catalog)) for file in listing.files)
    return not found.troubles and (not held or (same and listed == held))


def _delete_if_redundant(old: Location, stores: tuple[Stored, ...]) -> None:
    """Delete a store or a folder of them, if the new `stores` hold all that it does."""
    if metadata.is_store(old):
        places = [old]
    elif all(map(folder.belongs, old.sizes())):
        places = [old.child(name) for name in old.names() if name.endswith(members.STORE_SUFFIX)]
    else:
        return
    try:
        manifests = [store.manifest for place in places if (store := _without_additions(place))]
    except (StoreError, TooNewError):
        return  # whatever cannot be understood is kept
    if _contents(manifests) <= _contents(store.manifest for store in stores):
        for place in places:
            empty(place)
        old.remove("")


def _contents(manifests: Iterable[Manifest]) -> Counter[tuple[str, str, str]]:
    """For a last name and a content, under how many paths each thing can be had of it."""
    found = set()
    for manifest in manifests:
        for entry in manifest.files:
            assert entry.kept is not None
            # Times that a user gave are in no file.
            timed = ["times"] if entry.arrays and entry.arrays[0].timing else []
            path = posixpath.join(manifest.root, entry.name)
            found |= {(path, entry.kept.hash, it) for it in _GIVES[entry.kept.promise] + timed}
    return Counter((posixpath.basename(path), content, it) for path, content, it in found)


def _without_additions(location: Location) -> Stored | None:
    """The store that repack wrote there. Raises StoreExistsError if a user has added to it."""
    store = examine(location)
    if store and store.manifest.files:
        tree = documents.nodes(store.manifest, "complete")
        added = Additions(location, store.manifest, tree)
        has_attributes = any(added.attributes(path) or added.edits(path) for path in tree)
        if has_attributes or documents.users_keys(location, store.manifest):
            raise StoreExistsError(f"{location} holds a user's additions")
    return store
