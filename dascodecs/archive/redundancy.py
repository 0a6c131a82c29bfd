"""Proving that new stores hold all that an old one does, so that the old one may be deleted.

The manifests only say what to look for. `first_damage` reads the new stores to show that they
hold what their manifests say, and `delete_if_redundant` may be called only after that.
"""

import posixpath
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from dascodecs.archive import deleter, documents, faults, ownership
from dascodecs.archive.additions import Additions
from dascodecs.archive.archive import Archive
from dascodecs.archive.checks import BlockCheck, block_checks, edited_arrays
from dascodecs.archive.coordinates import TimeCheck, distances_are_right
from dascodecs.archive.kept.file_samples import Readers
from dascodecs.archive.kept.rebuild import Rebuilder, StoredFile, kept_frames
from dascodecs.archive.member import Member
from dascodecs.archive.metadata import DATA, DISTANCE, TIME
from dascodecs.archive.overview.pyramid import pyramids
from dascodecs.archive.records import to_text
from dascodecs.archive.records.manifest import BYTES, NO_PROMISE, VALUES, Entry, Manifest
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import DamagedStoreError, StoreError, TooNewError, is_loss
from dascodecs.parallel.runner import Progress, Runner, batches
from dascodecs.storage import Location

_BATCH_BYTES = 1 << 30
_BATCH_TASKS = 256
_STRENGTH = {NO_PROMISE: 0, VALUES: 1, BYTES: 2}


def first_damage(archive: Archive, runner: Runner, tell: Progress) -> StoreError | None:
    """Rebuild every file of an archive and check its coordinates. None if all is sound.

    Raises StoreError if part of it cannot be reached, since that shows nothing either way.
    """
    try:
        archive.require_whole()
        errors: list[StoreError] = []
        files: list[StoredFile] = []
        blocks: list[BlockCheck] = []
        for snapshot in archive.snapshots:
            _check_descriptions(snapshot)
            files += [file for n, file in enumerate(snapshot.files()) if n == file.number]
            blocks += _blocks_that_no_file_proves(snapshot)
        file_batches = batches(files, lambda file: file.entry.size, _BATCH_BYTES, _BATCH_TASKS)
        block_batches = batches(blocks, lambda block: block.nbytes, _BATCH_BYTES, _BATCH_TASKS)
        done, total = 0, sum(file.entry.size for file in files)
        for outcome in runner.run(_rebuild, file_batches):
            if isinstance(outcome, StoreError):
                errors.append(outcome)
            else:
                done += outcome
                tell("rebuild", done, total)
        errors += filter(None, runner.run(_check_blocks, block_batches))
        if errors:
            raise errors[0]
    except StoreError as error:
        if not is_loss(error):
            raise
        return error
    return None


def _check_descriptions(snapshot: Snapshot) -> None:
    """Raise unless the metadata, the times, the distances and the overview fit the manifest."""
    location, manifest = snapshot.location, snapshot.manifest
    errors = [copy.error for copy in snapshot.bad_copies]
    errors += documents.faults(location, manifest, snapshot.state)
    for pyramid in pyramids(location, manifest):
        for level in pyramid.stored():
            errors += [error for place in level if (error := pyramid.fault(place))]
    if errors:
        raise errors[0]
    for number, track in enumerate(manifest.tracks):
        _, time, distance = manifest.arrays(number)
        times = TimeCheck(location, time.grid)
        for entry, placed in manifest.placed(number):
            if not times.is_right(placed):
                raise DamagedStoreError(f"{location} has other times than {entry.name} states")
        if not distances_are_right(location, distance.grid, track):
            raise DamagedStoreError(f"{location} has other distances than its files state")


def _blocks_that_no_file_proves(snapshot: Snapshot) -> Iterator[BlockCheck]:
    manifest = snapshot.manifest
    for array in manifest.all_arrays():
        if array.name != DATA or not manifest.lossless:
            yield from block_checks(snapshot.location, manifest, array, finished=True)


def _rebuild(files: Sequence[StoredFile]) -> StoreError | int:
    """The size of some files, once each is proven; or the first error."""
    readers = Readers()
    try:
        for file in files:
            if file.kept.promise == NO_PROMISE:
                deque(kept_frames(file), maxlen=0)
                continue
            rebuilder = Rebuilder(file, readers)
            deque(rebuilder.content(), maxlen=0)
            deque(rebuilder.values(), maxlen=0)
            rebuilder.confirm()
    except StoreError as error:
        return error
    return sum(file.entry.size for file in files)


def _check_blocks(blocks: Sequence[BlockCheck]) -> StoreError | None:
    return next((fault.error for block in blocks for fault in block.faults()), None)


@dataclass(frozen=True)
class _Content:
    """One version of a file, under its last name: its folder may have moved."""

    last_name: str
    hash: str


@dataclass
class _Holdings:
    """What some stores can give."""

    # For each content, the strongest promise under each path that it had.
    promises: dict[_Content, dict[str, str]] = field(default_factory=dict)
    # By hash, the codecs that hold a file's samples with loss.
    lossy_codecs: dict[str, set[bytes]] = field(default_factory=dict)
    # By hash, the time axes of a file's arrays; see `_time_axes`.
    time_axes: dict[str, set[tuple[object, ...]]] = field(default_factory=dict)

    def add(self, manifest: Manifest) -> None:
        for entry in manifest.files:
            assert entry.kept is not None  # the manifest was checked when it was read
            content = _Content(posixpath.basename(entry.name), entry.kept.hash)
            by_path = self.promises.setdefault(content, {})
            path = posixpath.join(manifest.root, entry.name)
            earlier = by_path.get(path, NO_PROMISE)
            by_path[path] = max(earlier, entry.kept.promise, key=_STRENGTH.__getitem__)
            if entry.kept.promise == NO_PROMISE:
                codec = to_text(manifest.settings.codec)
                self.lossy_codecs.setdefault(content.hash, set()).add(codec)
            self.time_axes.setdefault(content.hash, set()).update(_time_axes(entry))

    def include(self, old: "_Holdings") -> bool:
        """Tell whether all that can be had of the old stores can be had of these."""
        for content, by_path in old.promises.items():
            ours = self.promises.get(content, {})
            if not _counts(by_path) <= _counts(ours):
                return False
            is_restorable = any(promise != NO_PROMISE for promise in ours.values())
            old_codecs = old.lossy_codecs.get(content.hash, set())
            if not is_restorable and not old_codecs <= self.lossy_codecs[content.hash]:
                return False
            if not old.time_axes[content.hash] <= self.time_axes[content.hash]:
                return False
        return True


def _counts(promises: dict[str, str]) -> Counter[int]:
    """For each strength of promise, how many paths have at least that."""
    return Counter(
        strength for promise in promises.values() for strength in range(_STRENGTH[promise] + 1)
    )


def _time_axes(entry: Entry) -> Iterator[tuple[object, ...]]:
    """That a file has times in its store; and the times themselves where a user gave them."""
    for placed in entry.arrays:
        if placed.timing:
            yield ()
        if clock := placed.clock:
            yield placed.name, clock.at(0), clock.numerator, clock.denominator


def delete_if_redundant(old: Location, proven: Sequence[Manifest]) -> None:
    """Delete a store or a folder of them that was set aside, if the `proven` stores hold all of it.

    Otherwise all of it stays, as does anything that cannot be understood.
    """
    new_holdings = _Holdings()
    for manifest in proven:
        new_holdings.add(manifest)
    with old.locked() as held:
        try:
            archive = Archive.find(held) or Archive.of_folder(held)
            manifests = _manifests_if_only_ours(archive)
        except (StoreError, TooNewError):
            return
        if manifests is None:
            return
        old_holdings = _Holdings()
        for old_manifest in manifests.values():
            if old_manifest is not None:
                old_holdings.add(old_manifest)
        if not new_holdings.include(old_holdings):
            return
        deleter.delete_claim(held)
        for member in archive.members:
            deleter.delete_store(member.location, manifests[member.name])
        if not archive.is_single:
            deleter.delete_list(held)
            deleter.delete_mark(held)
            deleter.delete_index(held)
        deleter.delete_if_empty(held)


def _manifests_if_only_ours(archive: Archive) -> dict[str, Manifest | None] | None:
    """The stores' manifests by name, or None if there is more to them than those say."""
    manifests: dict[str, Manifest | None] = {}
    for member in archive.members:
        if member.has(faults.Missing):
            manifests[member.name] = None
        elif member.snapshot and _is_only_its_files(member, member.snapshot):
            manifests[member.name] = member.snapshot.manifest if member.snapshot.is_begun else None
        else:
            return None
    if archive.is_single:
        (manifest,) = manifests.values()
        users_keys = ownership.users_keys_in_store(archive.location, manifest)
    else:
        users_keys = ownership.users_keys_in_folder(archive.location, manifests)
    return None if users_keys else manifests


def _is_only_its_files(member: Member, snapshot: Snapshot) -> bool:
    """Tell whether a store is a repack's, of this archive, and has no edit of a user's."""
    if snapshot.writer != "repack" or any(fault.is_loss for fault in member.faults):
        return False
    if not snapshot.is_begun:
        return True
    manifest = snapshot.manifest
    if member.has(faults.Unlisted) and not manifest.member:
        return False
    if snapshot.finished and edited_arrays(member.location, manifest, (DATA, TIME, DISTANCE)):
        return False
    tree = documents.nodes(manifest, snapshot.state)
    added = Additions(member.location, manifest, tree)
    return not any(added.attributes(path) or added.edits(path) for path in tree)
