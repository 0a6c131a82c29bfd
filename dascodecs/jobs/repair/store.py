"""Mending one store: its manifest, then its objects, then its metadata."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from dascodecs.archive import deleter, documents, faults, metadata, ownership
from dascodecs.archive.archive import Archive
from dascodecs.archive.checks import BlockCheck, block_checks
from dascodecs.archive.identity import Relation
from dascodecs.archive.kept.rebuild import rebuilds, stored_files
from dascodecs.archive.member import Member
from dascodecs.archive.overview.pyramid import Pyramid, pyramids
from dascodecs.archive.overview.tiles import Place
from dascodecs.archive.records.manifest import KEY, NO_PROMISE, Manifest, kept_key
from dascodecs.archive.records.members import ListEntry
from dascodecs.archive.snapshot import Snapshot
from dascodecs.archive.transaction import Transaction
from dascodecs.errors import DamagedStoreError, NotListableError, is_loss
from dascodecs.jobs.repair import kept
from dascodecs.jobs.repair.chunks import ChunkMender
from dascodecs.jobs.repair.coordinates import mend_coordinates
from dascodecs.jobs.repair.originals import Originals, Shelf
from dascodecs.jobs.repair.second_copy import SecondCopy
from dascodecs.packing.writing.keep import kept_is_sound
from dascodecs.parallel.runner import Runner
from dascodecs.storage import Location


class StoreMender:
    """`mended` lists the objects that it has written."""

    def __init__(
        self, location: Location, seconds: Sequence[SecondCopy], shelf: Shelf, runner: Runner
    ) -> None:
        self._location, self._seconds, self._shelf, self._runner = location, seconds, shelf, runner
        self._was_continued = False
        self.mended: list[str] = []

    def mend(self, listed: ListEntry | None, forget: bool) -> None:
        """Mend what can be mended. Raises StoreError if the manifest is lost."""
        member = self._with_best_manifest(listed)
        if (snapshot := member.usable) is None:
            return
        location, manifest, state = self._location, snapshot.manifest, snapshot.state
        if member.has(faults.ManifestBehind) and not forget:
            raise DamagedStoreError(
                f"{location}: its manifest is older than its data. Repair it from a whole copy, "
                "or with --forget give up the later rows"
            )
        transaction = Transaction(location, snapshot.head_frame, snapshot.bad_copies)
        self.mended += transaction.mend_copies()

        # A stream of the first release has no manifest, and is not given one.
        if self._mend_objects(manifest) and snapshot.head_frame:
            manifest.version = metadata.VERSION
            transaction.write_manifest(manifest, rewrite=True)
            self.mended.append(KEY)
        self._mend_overview(manifest)

        if state == "unfinished" and (forget or self._was_continued) and manifest.files:
            state = "complete"
        if state == "complete" and forget and not manifest.stream:
            deleter.delete_journal(location)
            deleter.delete_uncommitted_files(location, manifest)
        elif self._was_continued:
            deleter.delete_journal(location)
        if manifest.stream and state == "unfinished":
            state = "streaming"
        if snapshot.head_frame and documents.faults(location, manifest, state):
            spares = [it.location for it in self._seconds if it.has_our_files(location, manifest)]
            self.mended += transaction.publish(manifest, state, spares)

    def _with_best_manifest(self, listed: ListEntry | None) -> Member:
        """Open the store. It takes a second copy's manifest if its own is lost or too short."""
        location, member = self._location, self._open()
        if (snapshot := member.usable) is None:
            errors = [fault.error() for fault in member.faults if fault.excludes_store]
            if errors and not is_loss(errors[0]):
                raise errors[0]
            better = [copy for copy in self._seconds if copy.describes(location, listed)]
            if errors and not better:
                raise errors[0]
        elif member.has(faults.Unfinished, faults.ManifestBehind) or (
            listed and snapshot.relation_to(listed.generation) is Relation.BEHIND
        ):
            better = [copy for copy in self._seconds if copy.continues(location, snapshot.manifest)]
        else:
            better = []
        if not better:
            return member
        self._adopt(better, snapshot)
        return self._open()

    def _open(self) -> Member:
        spares = [copy.location for copy in self._seconds]
        return Archive.of_store(self._location, spares=spares).members[0]

    def _adopt(self, seconds: Sequence[SecondCopy], ours: Snapshot | None) -> None:
        """Store the longest of their manifests in place of ours, or of the one that is lost."""
        readable = [(second.location, second.manifest) for second in seconds if second.manifest]
        source, longest = max(readable, key=lambda pair: (len(pair[1].files), pair[1].rows))
        manifest = longest.copy()
        self._copy_users_objects(source, manifest)
        if ours is None:
            transaction = Transaction.over_lost_manifest(self._location)
        else:
            transaction = Transaction(self._location, ours.head_frame, ours.bad_copies)
            manifest.repairs = max(manifest.repairs, ours.manifest.repairs)
        transaction.write_manifest(manifest, rewrite=True)
        self._was_continued = True
        self.mended.append(KEY)

    def _copy_users_objects(self, source: Location, manifest: Manifest) -> None:
        """Those that a store lacks when it is put together from a copy."""
        with suppress(NotListableError):
            for key in ownership.users_keys_in_store(source, manifest):
                if self._location.size(key) is None and (content := source.get(key)) is not None:
                    self._location.put(key, [content])
                    self.mended.append(key)

    def _mend_objects(self, manifest: Manifest) -> bool:
        """Mend the chunks and kept objects. Returns whether that has changed `manifest`."""
        location = self._location
        originals, remade = Originals(self._shelf, location, manifest), []
        numbers = [n for n, entry in enumerate(manifest.files) if entry.same_as is None]
        before = [entry.kept for entry in manifest.files]
        for file in stored_files(location, manifest, numbers):
            if kept_is_sound(file):
                continue
            if not kept.from_copies(file, self._seconds):
                if not kept.from_original(location, manifest, file.number, originals):
                    continue
                remade.append(file.number)
            self.mended.append(kept_key(file.number))

        mender = ChunkMender(location, manifest, self._seconds, originals)
        for array in manifest.all_arrays():
            checks = list(block_checks(location, manifest, array, finished=True))
            bad = {number for number, is_bad in self._runner.run(_is_bad, checks) if is_bad}
            if bad:
                deleter.delete_journal(location)  # its tasks' objects may be among those replaced
                for some in _by_object(checks):
                    if bad.isdisjoint(check.number for check in some):
                        continue
                    if array.grid.shards:
                        mender.mend_shard(some)
                    else:
                        mender.mend_loose(some[0])
        self.mended += mender.mended

        # With samples that are still lost, or that were read another way, only all of it will do.
        for file in list(stored_files(location, manifest, remade)):
            if file.kept.promise != NO_PROMISE and not rebuilds(file):
                kept.from_original(location, manifest, file.number, originals, whole=True)
        times_before = [list(track.blocks[metadata.TIME]) for track in manifest.tracks]
        changed = mender.adopt_digests() or before != [entry.kept for entry in manifest.files]
        if rewritten := mend_coordinates(location, manifest, originals):
            self.mended += rewritten
            changed = True
        self._redate_overview(manifest, times_before)
        return changed

    def _redate_overview(
        self, manifest: Manifest, times_before: list[list[tuple[int, int]]]
    ) -> None:
        """A tile's seal does not cover `time`, so one with the wrong times would pass for sound."""
        for number, track in enumerate(manifest.tracks):
            if track.window and track.blocks[metadata.TIME] != times_before[number]:
                pyramid = Pyramid(self._location, manifest, number)
                for level in pyramid.stored():
                    deque(self._runner.run(pyramid.write, level), maxlen=0)

    def _mend_overview(self, manifest: Manifest) -> None:
        """From the samples, and level by level, since each is made of the one below."""
        for pyramid in pyramids(self._location, manifest):
            for level in pyramid.stored():
                outcomes = self._runner.run(partial(_mended_key, pyramid), level)
                self.mended += sorted(filter(None, outcomes))


def _mended_key(pyramid: Pyramid, place: Place) -> str | None:
    return place.key if pyramid.mend(place) else None


def _by_object(checks: list[BlockCheck]) -> list[list[BlockCheck]]:
    """The blocks of each shard; a block of loose chunks is by itself."""
    found: dict[str, list[BlockCheck]] = {}
    for check in checks:
        found.setdefault(check.array.grid.key(check.chunks[0]), []).append(check)
    return list(found.values())


def _is_bad(check: BlockCheck) -> tuple[int, bool]:
    faults = check.faults()
    for fault in faults:
        if not is_loss(fault.error):
            raise fault.error
    return check.number, bool(faults)
