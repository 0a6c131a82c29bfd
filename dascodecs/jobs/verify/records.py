"""Checking what the stores say of themselves: lists, manifests and Zarr's metadata."""

from dataclasses import dataclass

from dascodecs.archive import documents, metadata
from dascodecs.archive.checks import is_outgrown, rows_are_right
from dascodecs.archive.folder import Contents
from dascodecs.archive.records import members
from dascodecs.archive.records.copies import copy_key
from dascodecs.archive.records.manifest import KEY, Manifest
from dascodecs.archive.records.manifest_io import Found
from dascodecs.archive.records.streamed import find_any
from dascodecs.errors import StoreError, TooNewError
from dascodecs.jobs.verify.report import Problem, VerifyReport
from dascodecs.storage import Location

COSTS_NOTHING = "no file is lost by that, and repair mends it"
# How often to look again at a store whose writer commits while it is read.
_LOOKS = 5


@dataclass(frozen=True)
class Opened:
    """A store whose manifest could be read."""

    location: Location
    manifest: Manifest
    finished: bool
    head: bytes

    def has_changed(self) -> bool:
        """Tell whether a writer has been at work since, and so may have replaced the last rows."""
        return _has_changed(self.location, self.head, "complete")


def open_stores(found: Contents, report: VerifyReport) -> list[Opened]:
    """Read the records of every store, and note what is wrong with them."""
    location, problems = found.location, report.problems
    if found.unfinished:
        problems.append(_unfinished(location))
    if found.list_error:
        problems.append(Problem(f"{found.list_error}; a lost store would not be missed"))
    for name, error in found.lost.items():
        files = listed.files if (listed := found.listed(name)) else 0
        problems.append(Problem(f"{error}" + f"; it held {files} of the files" * bool(files)))
    for copy in found.members.bad if found.members and not found.unfinished else ():
        problems.append(Problem(f"{copy.error}; {COSTS_NOTHING}"))

    stores = []
    for store in found.stores:
        try:
            opened = _open(store, report)
        except (StoreError, TooNewError) as error:
            if found.single and type(error) in (StoreError, TooNewError):
                raise
            problems.append(Problem(str(error)))
            continue
        listed = found.listed(store.last_name)
        if opened and listed and listed.is_ahead_of(opened.manifest):
            problems.append(Problem(f"{store} is an old copy: it once held more than it does"))
        elif opened and listed and listed.is_other_than(opened.manifest):
            problems.append(Problem(f"{store} is not the store that the folder had by that name"))
        stores += [opened] if opened else []
    has_no_list = found.members and not (found.members.exists or found.unfinished)
    if has_no_list and any(store.manifest.member for store in stores):
        problems.append(
            Problem(f"{location.missing(members.KEY)}; a lost store would not be missed")
        )
    elif has_no_list:
        report.notes.append(f"{location} has no list of its stores, so a lost one is not missed")
    return stores


def _unfinished(location: Location) -> Problem:
    return Problem(f"{location} is unfinished: run the same repack again to complete it")


def _open(location: Location, report: VerifyReport) -> Opened | None:
    for _ in range(_LOOKS):
        state = metadata.read_state(location)
        if (found := find_any(location)) is None:
            report.problems.append(_unfinished(location))
            return None
        problems = _problems(location, found, state)
        if not (problems and _has_changed(location, found.head, state)):
            break
    else:
        problems = []
        report.notes.append(f"{location} grew too fast for its metadata to be checked")
    assert found is not None
    manifest = found.manifest
    report.problems += problems
    report.lossy |= not manifest.lossless
    if any(not size for track in manifest.tracks for size, _ in track.blocks[metadata.DATA]):
        report.notes.append(
            f"{location} has chunks without digests, as the first release streamed them: "
            "one that is sound but stale or misplaced is not found"
        )
    return Opened(location, manifest, state == "complete", found.head)


def _has_changed(location: Location, head: bytes, state: str) -> bool:
    found = find_any(location) if location.get(KEY) not in (head, None) else None
    return metadata.read_state(location) != state or bool(found and found.head != head)


def _problems(location: Location, found: Found, state: str) -> list[Problem]:
    manifest = found.manifest
    if not found.head:
        return []
    bad = [
        copy.error
        for copy in found.bad
        if not (copy.behind and state != "complete")
        and not (manifest.version == 1 and copy.key == copy_key(KEY) and not copy.behind)
    ]
    if state == "unfinished":
        return [_unfinished(location)]
    if is_outgrown(location, manifest, state == "complete"):
        return [Problem(f"{location}: its manifest is older than its data, as in a half copy")]
    bad += documents.faults(location, manifest, state)
    problems = [Problem(f"{error}; {COSTS_NOTHING}") for error in bad]
    for array in manifest.arrays(0)[:2] if manifest.stream and state == "streaming" else ():
        if not rows_are_right(location, manifest, array, slice(0, 0)):
            problems.append(
                Problem(f"{location}: the last rows of {array.name} are not as written")
            )
    return problems
