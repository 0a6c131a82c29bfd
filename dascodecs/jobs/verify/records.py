"""Reporting what is wrong with the stores' records: lists, manifests and Zarr's metadata."""

from dascodecs.archive import documents, faults, metadata
from dascodecs.archive.archive import Archive
from dascodecs.archive.checks import rows_are_right
from dascodecs.archive.faults import Severity
from dascodecs.archive.records.copies import copy_key
from dascodecs.archive.records.manifest import KEY
from dascodecs.archive.snapshot import Snapshot
from dascodecs.jobs.verify.report import Problem, VerifyReport

COSTS_NOTHING = "no file is lost by that, and repair mends it"


def check_records(archive: Archive, report: VerifyReport) -> None:
    """Add the archive's faults to the report, and what a closer look at its records shows."""
    listed_files = {
        member.location: member.listed.files for member in archive.members if member.listed
    }
    for fault in archive.faults:
        if fault.severity is Severity.NOTE:
            report.notes.append(str(fault))
        elif fault.excludes_store and (count := listed_files.get(fault.location)):
            report.problems.append(Problem(f"{fault}; it held {count} of the files"))
        else:
            report.problems.append(Problem(str(fault)))

    if archive.store_list and not archive.is_marked_unfinished:
        for copy in archive.store_list.bad:
            report.problems.append(Problem(f"{copy.error}; {COSTS_NOTHING}"))

    for member in archive.members:
        if (snapshot := member.usable) is None:
            continue
        manifest = snapshot.manifest
        report.lossy |= not manifest.lossless
        if any(not size for track in manifest.tracks for size, _ in track.blocks[metadata.DATA]):
            report.notes.append(
                f"{snapshot.location} has chunks without digests, as the first release streamed "
                "them: one that is sound but stale or misplaced is not found"
            )
        # With either fault, the documents are not expected to agree with the manifest.
        if not member.has(faults.Unfinished, faults.ManifestBehind):
            problems = _problems_of(snapshot)
            if problems and snapshot.has_changed():
                report.notes.append(
                    f"{snapshot.location} grew while it was checked, so its metadata was not"
                )
            else:
                report.problems += problems


def _problems_of(snapshot: Snapshot) -> list[Problem]:
    location, manifest = snapshot.location, snapshot.manifest
    if not snapshot.head_frame:
        return []
    errors = []
    for copy in snapshot.bad_copies:
        is_being_replaced = copy.behind and not snapshot.finished
        was_never_written = manifest.version == 1 and copy.key == copy_key(KEY) and not copy.behind
        if not (is_being_replaced or was_never_written):
            errors.append(copy.error)
    errors += documents.faults(location, manifest, snapshot.state)
    problems = [Problem(f"{error}; {COSTS_NOTHING}") for error in errors]
    if manifest.stream and snapshot.state == "streaming":
        data, time, _ = manifest.arrays(0)
        for array in data, time:
            if not rows_are_right(location, manifest, array, slice(0, 0)):
                message = f"{location}: the last rows of {array.name} are not as written"
                problems.append(Problem(message))
    return problems
