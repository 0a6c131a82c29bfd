"""``repack --overwrite``: the new store is built beside the old, which is never the loser.

It is built at ``DEST.incoming``, or at ``DEST.incoming-2`` and so on if a user has that name. A
claim inside tells ours from a user's. The new store is read back before it takes the old one's
place. Every function here takes a `dest` that a lock has yielded.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from dascodecs.archive import deleter, faults, folder, metadata, outputs, ownership, redundancy
from dascodecs.archive.archive import Archive
from dascodecs.archive.ownership import MOVING_IN, MOVING_OUT, UNFINISHED_MARK
from dascodecs.archive.records import members
from dascodecs.errors import (
    DamagedStoreError,
    NotListableError,
    StoreError,
    StoreExistsError,
    UnreadableError,
)
from dascodecs.formats.scan import RECORDING_SUFFIXES
from dascodecs.packing.destination import Destination
from dascodecs.packing.loop import pack
from dascodecs.packing.planning.known import count_stored
from dascodecs.packing.report import RepackReport
from dascodecs.packing.request import Request
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.sources.inventory import Inventory
from dascodecs.storage import Location

_SWAP_MARK = re.compile(
    rf"(?P<step>{MOVING_OUT}|{MOVING_IN}) (?P<stamp>[0-9T-]+)( from (?P<incoming>[0-9]+))?\n"
)


def is_occupied(dest: Location, request: Request) -> bool:
    """Tell whether there is anything to replace, or a stopped overwrite to go on with."""
    if metadata.is_store(dest):
        return not request.many
    if request.many and _names_to_move(dest):
        return True
    try:
        is_stopped = bool(_claimed_numbers(dest))
    except (UnreadableError, NotListableError):
        return False  # the right to write a place need not come with any to list its parent
    return is_stopped and (request.many or _is_vacant_or_half_moved(dest))


def overwrite(
    inventory: Inventory, dest: Location, request: Request, runner: Runner, tell: Progress
) -> RepackReport:
    """Repack beside `dest`, read the result back, and then change places with it."""
    paths = inventory.disk_paths
    sources = [*paths, *(Path(os.path.realpath(path)) for path in paths)]
    _require_movable(dest, request, sources)
    number = _choose_incoming(dest, sources)
    incoming = outputs.incoming_at(dest, number)
    try:
        with incoming.locked() as held:
            report, abandoned = _build(inventory, held, dest, request, runner, tell)
        if request.many:
            _require_room_for(incoming, dest, sources)
    except StoreError as error:
        error.args = (f"{error}\n{dest} is as it was",)
        raise

    old: Location | None
    if request.many:
        old = outputs.free_aside(dest)
        _swap_members(dest, outputs.stamp_of(old), number, MOVING_OUT)
    else:
        old = outputs.take_place(incoming, dest)
        deleter.delete_claim(dest)
    for place in abandoned, old:
        if place is not None:
            redundancy.delete_if_redundant(place, [store.manifest for store in report.stores])

    stores = tuple(
        replace(store, location=dest.child(store.location.last_name) if request.many else dest)
        for store in report.stores
    )
    # Those of earlier jobs too: one that was stopped could not name its own.
    kept = tuple(aside.name for aside in outputs.asides(dest))
    return replace(report, dest=dest.name, stores=stores, replaced=kept)


def finish_stopped_swap(dest: Location) -> None:
    """Complete the last step of an overwrite, if that was stopped half way."""
    deleter.delete_claim(dest)
    if mark := _SWAP_MARK.fullmatch(ownership.read_mark(dest) or ""):
        number = int(mark["incoming"]) if mark["incoming"] else None
        _swap_members(dest, mark["stamp"], number, mark["step"])


def _require_movable(dest: Location, request: Request, sources: Sequence[Path]) -> None:
    if not request.many:
        outputs.refuse_recordings(dest, RECORDING_SUFFIXES, sources)
        return
    if dest.size(UNFINISHED_MARK) is not None and ownership.read_mark(dest) is None:
        raise StoreExistsError(
            f"{dest.child(UNFINISHED_MARK)} is not ours, and --overwrite needs that name to "
            "exchange the stores safely; rename it"
        )
    for name in _names_to_move(dest):
        if not dest.is_link(name):
            outputs.refuse_recordings(dest.child(name), RECORDING_SUFFIXES, sources)


def _require_room_for(incoming: Location, dest: Location, sources: Sequence[Path]) -> None:
    """Refuse before the first move if a new store's name is that of a file, or holds a source."""
    for name in _names_to_move(incoming):
        is_file = dest.size(name) is not None and not dest.is_link(name)
        if is_file or outputs.sources_in(dest.child(name), sources):
            raise StoreExistsError(f"{dest.child(name)} is in the way of the new stores; rename it")


def _is_vacant_or_half_moved(dest: Location) -> bool:
    """Where a move takes copying, a stopped one leaves some of a store's objects."""
    return folder.is_vacant(dest) or not ownership.users_keys_in_store(dest, None)


def _claimed_numbers(dest: Location) -> list[int]:
    numbers = (outputs.incoming_number(dest, name) for name in dest.parent.names())
    return [n for n in numbers if n and outputs.is_claimed(outputs.incoming_at(dest, n), dest)]


def _choose_incoming(dest: Location, sources: Sequence[Path]) -> int:
    """The place of a stopped job, unless a user has put something there; or else a free one."""
    for number in _claimed_numbers(dest):
        incoming = outputs.incoming_at(dest, number)
        keys = incoming.sizes()
        is_store_key = ownership.StoreKeys(None).is_ours
        is_all_ours = all(is_store_key(key) or ownership.is_ours_in_folder(key) for key in keys)
        if is_all_ours and not incoming.links() and not outputs.sources_in(incoming, sources):
            return number
    taken = {name.casefold() for name in dest.parent.names()}
    return next(
        n for n in count(1) if outputs.incoming_at(dest, n).last_name.casefold() not in taken
    )


def _build(
    inventory: Inventory,
    incoming: Location,
    dest: Location,
    request: Request,
    runner: Runner,
    tell: Progress,
) -> tuple[RepackReport, Location | None]:
    """Make sound stores at `incoming`. Also returns where it put a stopped job's useless ones."""
    abandoned = None
    if not folder.is_vacant(incoming):
        if not outputs.is_claimed(incoming, dest):
            raise StoreExistsError(f"{incoming} has just been written by another job")
        if _can_resume(incoming, inventory, request, runner):
            try:
                return _pack_and_prove(inventory, incoming, request, runner, tell), None
            except DamagedStoreError:
                pass  # it has decayed since its job was stopped
        abandoned = outputs.free_aside(dest)
        outputs.move(incoming, abandoned)
    outputs.claim(incoming, dest)
    try:
        return _pack_and_prove(inventory, incoming, request, runner, tell), abandoned
    except BaseException:
        if folder.is_vacant(incoming):
            deleter.delete_claim(incoming)  # there is nothing to resume
            deleter.delete_if_empty(incoming)
        raise


def _pack_and_prove(
    inventory: Inventory, incoming: Location, request: Request, runner: Runner, tell: Progress
) -> RepackReport:
    report = pack(inventory, Destination(incoming, request), runner, tell)
    if damage := redundancy.first_damage(Archive.open(incoming), runner, tell):
        raise DamagedStoreError(f"the new store is not as it was written: {damage}")
    return report


def _can_resume(incoming: Location, inventory: Inventory, request: Request, runner: Runner) -> bool:
    """Tell whether what a stopped job has left is the start of this one."""
    if request.many == metadata.is_store(incoming):
        return False
    try:
        begun = Destination(incoming, request)
    except (DamagedStoreError, StoreExistsError):
        return False
    if begun.troubles:
        return False
    stored_files = sum(len(store.manifest.files) for store in begun.held)
    if not stored_files:
        return True
    if begun.settings != request.settings([]) or not (request.start is request.end is None):
        return False
    for store in begun.stores:
        if request.clock and not store.manifest.tracks[0].kind.timed:
            return False
        for _, placed in store.manifest.placed(0):
            if placed.clock and replace(placed.clock, first=0) != request.clock:
                return False
    return count_stored(inventory, begun.catalog, runner) == stored_files


def _swap_members(dest: Location, stamp: str, incoming_number: int | None, first_step: str) -> None:
    """Exchange the stores of a folder, which may hold other things, even the sources.

    The folder's mark says which step is under way, so that the next job can complete it.
    """
    aside, incoming = outputs.aside_at(dest, stamp), outputs.incoming_at(dest, incoming_number or 1)
    # Release 0.2.0 had one such place, made no claim on it, and did not name it in the mark.
    places = stamp if incoming_number is None else f"{stamp} from {incoming_number}"
    is_ours = incoming_number is None or outputs.is_claimed(incoming, dest)
    new_names = _names_to_move(incoming) if is_ours else []
    if first_step == MOVING_OUT:
        dest.put(UNFINISHED_MARK, [f"{MOVING_OUT} {places}\n".encode()])
        for name in _names_to_move(dest, new_names):
            outputs.move(dest.child(name), aside.child(name))
    dest.put(UNFINISHED_MARK, [f"{MOVING_IN} {places}\n".encode()])
    for name in new_names:
        outputs.move(incoming.child(name), dest.child(name))
    if is_ours:
        deleter.delete_mark(incoming)
        deleter.delete_claim(incoming)
        deleter.delete_if_empty(incoming)
    deleter.delete_index(dest)
    deleter.delete_mark(dest)


def _names_to_move(location: Location, needed: Sequence[str] = ()) -> list[str]:
    """The stores of a folder, and then their list.

    A user's file and another program's store stay where they are, unless their name is `needed`.
    """
    archive = Archive.of_folder(location, heads_only=True)
    others = {member.name for member in archive.members if member.has(faults.NotOurs)}
    needed_names = {name.casefold() for name in needed}
    names = location.names()
    candidates = [name for name in names if name.endswith(members.STORE_SUFFIX)]
    if members.FOLDER in names:
        candidates.append(members.FOLDER)
    return [
        name
        for name in candidates
        if name.casefold() in needed_names
        or (name not in others and (location.is_link(name) or location.size(name) is None))
    ]
