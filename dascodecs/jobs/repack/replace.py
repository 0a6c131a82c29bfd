"""``repack --overwrite``: the new store is built beside the old, which is never the loser."""

import posixpath
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from dascodecs.errors import DamagedStoreError, StoreError, StoreExistsError, TooNewError
from dascodecs.jobs.discover import Listing, check_expendable
from dascodecs.jobs.repack import fetching, stages
from dascodecs.jobs.repack.destination import Destination, Stored, examine
from dascodecs.jobs.repack.known import find_known
from dascodecs.jobs.repack.report import RepackReport
from dascodecs.jobs.repack.request import Request
from dascodecs.jobs.repack.store_writer import empty
from dascodecs.jobs.repack.supplies import Supply
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.storage import Location, is_partial
from dascodecs.store import caches, copies, documents, folder, members, metadata
from dascodecs.store.additions import Additions
from dascodecs.store.manifest import BYTES, FOLDER, KEPT_FOLDER, KEY, NO_PROMISE, VALUES, Manifest

_WORTH = {NO_PROMISE: 0, VALUES: 1, BYTES: 2}
_TIMES = "/"  # in place of a name, which it cannot be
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
        dest.put(folder.UNFINISHED_MARK, [b"A repack is replacing these stores, or was stopped.\n"])
        for old, new in (dest, aside), (incoming, dest):
            for name in _ours_in(old):
                old.child(name).move_to(new.child(name), _SIGNS)
        incoming.remove("")
        caches.discard(dest)
        dest.remove(folder.UNFINISHED_MARK)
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
    kept = [place.name for place in (*spare, aside) if not _delete_if_redundant(place, stores)]
    return replace(report, dest=dest.name, stores=stores, replaced=tuple(kept))


def _incoming(dest: Location) -> Location:
    return dest.parent.child(f"{dest.last_name}.incoming")


def _unused_name(dest: Location) -> Location:
    name, number = f"{dest.last_name}.replaced-{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}", 1
    place = dest.parent.child(name)
    while place.names():
        place = dest.parent.child(f"{name}-{(number := number + 1)}")
    return place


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
    if isinstance(listing, Listing):
        listed = len(find_known(listing, found.catalog, runner).stored)
    else:
        listed = sum(bool(listing.find(file, found.catalog)) for file in listing.files)
    return not found.troubles and (not held or (same and listed == held))


def _delete_if_redundant(old: Location, stores: tuple[Stored, ...]) -> bool:
    """Delete a store or a folder of them, if the new `stores` hold all that it does."""
    worth: dict[tuple[str, str], int] = {}
    for store in stores:
        for key, value in _contents(store.manifest):
            worth[key] = max(value, worth.get(key, 0))
    single = metadata.is_store(old)
    names = [] if single else [n for n in old.names() if not is_partial(n)]
    if not single and not all(map(folder.belongs, old.sizes())):
        return False
    places = [old] if single else [old.child(n) for n in names if n.endswith(members.STORE_SUFFIX)]
    if not all(_is_redundant(place, worth) for place in places):
        return False
    for place in places:
        empty(place)
    old.remove("")
    return True


def _contents(manifest: Manifest) -> Iterator[tuple[tuple[str, str], int]]:
    for entry in manifest.files:
        if entry.kept:
            yield (posixpath.basename(entry.name), entry.kept.hash), _WORTH[entry.kept.promise]
            # Times that a user gave are in no file.
            if entry.arrays and entry.arrays[0].timing:
                yield (_TIMES, entry.kept.hash), 0


def _is_redundant(location: Location, worth: dict[tuple[str, str], int]) -> bool:
    """Whatever cannot be understood is not."""
    with suppress(StoreError, TooNewError):
        if (store := examine(location)) is None:
            return True
        manifest = store.manifest
        if any(worth.get(key, -1) < value for key, value in _contents(manifest)):
            return False
        tree = documents.nodes(manifest, "complete")
        added, ours = Additions(location, manifest, tree), set(manifest.keys())
        ours.add(caches.DASCORE_INDEX)
        for key in location.sizes() if manifest.files else ():
            path, _, name = key.rpartition("/")
            is_document = name in metadata.DOCUMENT_NAMES and path in tree
            is_record = key.startswith(f"{FOLDER}/") and not key.startswith(KEPT_FOLDER)
            if not (key in ours or is_document or is_record or is_partial(key.partition("/")[0])):
                return False
        return not any(map(added.attributes, tree))
    return False
