"""``repack --dry-run``: all of a job's planning, and none of its writing."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dascodecs.archive import timeline
from dascodecs.archive.records.manifest import Manifest
from dascodecs.jobs.repack.estimate import estimate
from dascodecs.packing.destination import Destination
from dascodecs.packing.planning.known import find_known
from dascodecs.packing.planning.sorting import Sorting
from dascodecs.packing.report import counted_notes
from dascodecs.packing.request import Request
from dascodecs.packing.stages import scan_new
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.sources.discover import Listing
from dascodecs.storage import Location, partial_name


@dataclass(frozen=True)
class DryRunReport:
    """What `repack` would do. It is true if nothing would stop that job.

    Attributes
    ----------
    dest : Path or str
    manifests : tuple of Manifest
        Those of all the stores, as they would be, in the order of time.
    formats : dict
        How many files of each format it would add.
    already : tuple of Path
        The listed files that are stored.
    refused : tuple of str
        What would stop the job, and `advice` on going on. The figures are for the other files.
    skipped, kept, left_out, notes
        As in a `RepackReport`.
    source_bytes, stored_bytes : int
        Of all the files that the stores would hold, and an estimate of the stores' size.
    seconds : float
        A rough estimate of the job's time on `workers` cores, if the disks keep up with them.
    """

    dest: Path | str
    manifests: tuple[Manifest, ...]
    formats: dict[str, int]
    already: tuple[Path, ...]
    refused: tuple[str, ...]
    advice: tuple[str, ...]
    skipped: dict[Path, str]
    kept: dict[Path, str]
    left_out: tuple[Path, ...]
    notes: tuple[str, ...]
    source_bytes: int
    stored_bytes: int
    seconds: float
    workers: int

    @property
    def original_bytes(self) -> int:
        return self.source_bytes

    @property
    def ratio(self) -> float:
        return self.source_bytes / max(1, self.stored_bytes)

    @property
    def breaks(self) -> tuple[timeline.Finding, ...]:
        return tuple(timeline.findings(self.manifests))

    def __bool__(self) -> bool:
        return not self.refused

    def __repr__(self) -> str:
        return (
            f"<DryRunReport {self.dest}: {sum(self.formats.values())} files to add, "
            f"{len(self.refused)} refused, {len(self.breaks)} breaks, ratio about {self.ratio:.2f}>"
        )


class _Listening(Sorting):
    """Notes what would stop the job, and goes on."""

    def __init__(self, *arguments: Any) -> None:
        self.refused: dict[str, str] = {}
        super().__init__(*arguments)

    def refuse(self, problems: Sequence[str], advice: str) -> None:
        self.refused |= dict.fromkeys(problems, advice)


def dry_run(
    listing: Listing, location: Location, request: Request, runner: Runner, tell: Progress
) -> DryRunReport:
    """It takes no lock, since even that would write."""
    began = time.perf_counter()
    # A job that starts afresh plans as if for a place that holds nothing.
    dest = Destination(location.child(partial_name()) if request.overwrite else location, request)
    known = find_known(listing, dest.catalog, runner)
    sources, bad = scan_new(listing, known, request, runner, tell)
    new = [source for path, source in sources.items() if path not in bad]
    sorting = _Listening(listing, dest, known, new, bad, {})
    plans, planning = sorting.plan.stores, time.perf_counter() - began
    cost, faults = estimate(plans, tell)
    if not (request.skip_bad or request.all_files):
        sorting.refuse(faults, "--skip-bad goes on without such files")
    sorting.refuse([] if plans or dest.by_name else ["there is nothing to repack"], "")

    stores = {store: store.manifest for store in dest.held}
    stores |= {plan.store: plan.manifest for plan in plans}
    manifests = tuple(stores[store] for store in sorted(stores, key=lambda it: it.start))
    added = [source for plan in plans for source in plan.sources]
    taken = {*known.stored, *(source.path for source in added)}
    held = sum(sum(store.location.sizes().values()) for store in dest.held)
    workers = runner.cores
    return DryRunReport(
        dest=location.name,
        manifests=manifests,
        formats=dict(Counter(source.format for source in added).most_common()),
        already=tuple(known.stored),
        refused=tuple(sorting.refused),
        advice=tuple(dict.fromkeys(filter(None, sorting.refused.values()))),
        skipped=sorting.skipped if request.skip_bad else {},
        kept=sorting.kept,
        left_out=tuple(path for path in listing.paths if path not in taken),
        notes=(*counted_notes([it for it in added if it.arrays]), *faults, *dest.troubles),
        source_bytes=sum(entry.size for manifest in manifests for entry in manifest.files),
        stored_bytes=held + round(cost.stored),
        seconds=planning + cost.seconds / workers,
        workers=workers,
    )
