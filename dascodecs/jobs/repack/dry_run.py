"""``repack --dry-run``: all of a job's planning, and none of its writing."""

import os
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from dascodecs.archive import timeline
from dascodecs.archive.records.manifest import Manifest
from dascodecs.errors import StoreError
from dascodecs.jobs.repack.estimate import estimate
from dascodecs.notes import Option
from dascodecs.packing.batches import batch_of_disk
from dascodecs.packing.destination import Destination
from dascodecs.packing.planning.plan import make_plan
from dascodecs.packing.planning.refusals import advice
from dascodecs.packing.report import changed_files, counted_notes, unused_options
from dascodecs.packing.request import Request
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.sources.inventory import Inventory
from dascodecs.storage import Folder, Location, partial_name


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


def dry_run(
    inventory: Inventory, location: Location, request: Request, runner: Runner, tell: Progress
) -> DryRunReport:
    """Plan a job on files of a disk. It takes no lock, since even that would write."""
    began = time.perf_counter()
    if isinstance(location, Folder):
        nearest = next(filter(os.path.lexists, (location.path, *location.path.parents)))
        if not os.path.isdir(nearest):
            raise StoreError(f"cannot write {location}: {nearest} is not a folder")
    # A job that starts afresh plans as if for a place that holds nothing.
    dest = Destination(location.child(partial_name()) if request.overwrite else location, request)
    batch = batch_of_disk(inventory, dest, runner, tell)
    plan = make_plan(batch, dest)
    planning_seconds = time.perf_counter() - began
    cost, damage = estimate(plan.stores, tell)

    refused = [str(refusal) for refusal in plan.obstacles]
    ways_on = advice(plan.obstacles, request.all_files)
    if damage and not (request.skip_bad or request.all_files):
        refused += damage
        if not any(refusal.can_be_skipped for refusal in plan.obstacles):
            ways_on.append(f"{Option('skip_bad', True)} goes on without such files")
    if not (plan.stores or dest.by_name):
        refused.append("there is nothing to repack")

    stores = {store: store.manifest for store in dest.held}
    stores |= {store_plan.store: store_plan.manifest for store_plan in plan.stores}
    manifests = tuple(stores[store] for store in sorted(stores, key=lambda store: store.start))
    added = [source for store_plan in plan.stores for source in store_plan.sources]
    recordings = [source for source in added if source.arrays]
    taken = {*batch.known.stored, *(source.path for source in added)}
    kept = {path: why.stored_reason if why else "" for path, why in plan.kept.items()}
    stored_bytes = sum(sum(store.location.sizes().values()) for store in dest.held)
    notes = (
        *changed_files(kept),
        *unused_options(request, inventory, recordings),
        *inventory.notes,
        *counted_notes(recordings),
    )
    return DryRunReport(
        dest=location.name,
        manifests=manifests,
        formats=dict(Counter(source.format for source in added).most_common()),
        already=tuple(batch.known.stored),
        refused=tuple(dict.fromkeys(refused)),
        advice=tuple(ways_on),
        skipped={refusal.path: str(refusal) for refusal in plan.skipped},
        kept=kept,
        left_out=tuple(file.path for file in inventory.files if file.path not in taken),
        notes=(*notes, *damage, *dest.troubles),
        source_bytes=sum(entry.size for manifest in manifests for entry in manifest.files),
        stored_bytes=stored_bytes + round(cost.stored),
        seconds=planning_seconds + cost.seconds / runner.cores,
        workers=runner.cores,
    )
