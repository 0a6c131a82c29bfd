"""Deciding what becomes of each listed file: in ``data``, kept whole, or left out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dascodecs.archive.catalog import Held
from dascodecs.archive.records.manifest import NO_PROMISE, OTHER_FORMAT
from dascodecs.archive.times import Clock
from dascodecs.errors import OptionError, SourceError, StoreExistsError
from dascodecs.formats.model import Source
from dascodecs.packing.destination import Destination
from dascodecs.packing.planning import order, versions
from dascodecs.packing.planning.known import Known
from dascodecs.packing.planning.plan import Plan, raise_problems
from dascodecs.sources.discover import Listing, natural_key

_CHANGED = "is not the file that the store holds under that name"


class Sorting:
    """Makes the plan of a job, or raises SourceError for the files that stand in its way.

    Attributes
    ----------
    kept : dict
        The files that are kept whole. For a recording, why it cannot join ``data``.
    skipped : dict
        The files that are left out though they were wanted, and why.
    """

    def __init__(
        self,
        listing: Listing,
        dest: Destination,
        known: Known,
        sources: Sequence[Source],
        bad: Mapping[Path, str],
        lost: Mapping[Path, str],
    ) -> None:
        """`bad` recordings cannot be read as such, and `lost` files not even as bytes."""
        self._dest, self._request, self._known = dest, dest.request, known
        self._file, self._renamed = listing.file, dict[Path, Held]()
        self.plan, self.kept, self.skipped = Plan(dest, listing.root), dict[Path, str](), dict(lost)
        for path, problem in bad.items():
            if self._request.all_files:
                self.kept[path] = problem.removeprefix(f"{path}: ")
            else:
                self.skipped[path] = problem
        self._require_none_skipped()
        fresh, grown = self._sort_changed(sources)
        if self._request.clock:
            fresh = self._with_clock(fresh, self._request.clock, grown, [*bad, *lost])
        self._check_related(fresh, listing.root)
        self._add_recordings(fresh)
        if self._request.all_files:
            self.kept |= {path: "" for path in listing.ignored if path not in known}
        self._add_others(listing)
        self._require_none_skipped()

    def refuse(self, problems: Sequence[str], advice: str) -> None:
        """Stop the job, if there are any."""
        raise_problems(problems, advice)

    def _sort_changed(self, sources: Sequence[Source]) -> tuple[list[Source], list[Source]]:
        """Returns the recordings that are yet to be placed, and those that have grown."""
        fresh, grown = [], []
        for source in sources:
            older = self._dest.catalog.versions(source.path)
            # Its latest rows in data may be those of a version before the newest.
            earlier = next((held for held in older if held.entry.arrays), None)
            twins = self._twins(source)
            if same := next((held for held in twins if versions.is_same(source.file, held)), None):
                self._renamed[source.path] = same
                continue
            namesakes = (h for h in reversed(twins) if Path(h.path).name == source.path.name)
            moved = next(namesakes, None) if earlier is None else None
            if moved and (longer := self.plan.extend(source, moved)):
                grown.append(longer)
            elif earlier is None or versions.is_another_recording(source, earlier.entry):
                fresh.append(source)
            elif longer := self.plan.extend(source, earlier):
                grown.append(longer)
            elif self._request.all_files or self._request.unattended:
                self.kept[source.path] = "it has changed since its rows were stored"
            else:
                self.skipped[source.path] = f"{source.path}: {_CHANGED}"
        self._require_none_skipped()
        return fresh, grown

    def _twins(self, source: Source) -> list[Held]:
        """The stored recordings that begin when this does: it may have been renamed or moved."""
        timing = source.arrays[0].timing
        twins = self._dest.catalog.starting_at(timing.first) if timing else []
        return [held for held in twins if held.kept.promise != NO_PROMISE]

    def _with_clock(
        self, sources: list[Source], clock: Clock, grown: list[Source], unread: list[Path]
    ) -> list[Source]:
        ends = self._ends_on(clock, [source.path for source in sources])
        for source in grown:
            if isinstance(own := source.arrays[0].times, Clock):
                ends[source.path] = own.first + source.arrays[0].rows
        unread += [path for path in self._dest.unread if path not in ends]
        timed, stranded = order.with_clock(sources, clock, ends, unread)
        for path, lost in stranded.items():
            if not self._request.all_files:
                raise SourceError(
                    f"{lost}: cannot be skipped: without its length, the times of {path.name} and "
                    "the files after it are unknown; repack those with their own --start-time"
                )
            self.kept[path] = f"its times are unknown, since the length of {lost.name} is"
        return timed

    def _ends_on(self, clock: Clock, new: list[Path]) -> dict[Path, int]:
        """The tick at which each stored file ends that is on the user's clock."""
        listed = {id(held.entry): path for path, held in self._known.stored.items()}
        placed = []
        if (last := self._dest.last_clocked) and not listed:
            follows = all(natural_key(last[0]) < natural_key(path) for path in new)
            on_this = last[1].clock and replace(last[1].clock, first=0) == clock
            placed = [last] if follows and on_this else []
        for store in () if placed else self._dest.stores:
            for entry, it in store.manifest.placed(0):
                if it.clock and replace(it.clock, first=0) == clock:
                    placed.append(
                        (listed.get(id(entry), Path(store.manifest.root, entry.name)), it)
                    )
                elif id(entry) in listed and (it.clock or not it.timing):
                    raise OptionError(
                        f"{store.location} holds {entry.name} with another sample rate or start "
                        "time; give the same, or name another store"
                    )
        return {path: it.clock.first + it.rows for path, it in placed if it.clock}

    def _check_related(self, sources: Sequence[Source], root: Path) -> None:
        """Files without times extend a store only if they come from where its own did."""
        undated = any(s.arrays[0].assumed or not s.arrays[0].timing for s in sources)
        is_known = any(held.entry.arrays for held in self._known.stored.values())
        for store in self._dest.stores if undated and not (is_known or self._request.many) else ():
            if not root.is_relative_to(store.manifest.root):
                raise StoreExistsError(
                    f"{store.location} already holds files from {store.manifest.root}, and nothing "
                    "shows that these follow them; name another store"
                )

    def _add_recordings(self, sources: list[Source]) -> None:
        request, problems = self._request, []
        stored = {
            path: held.entry
            for path, held in self._known.stored.items()
            if held.entry.same_as is None and held.entry.format != OTHER_FORMAT
        }
        for source in order.select(sources, stored, request.start, request.end):
            if (refusal := self.plan.add(source)) and request.all_files:
                self.kept[source.path] = refusal
            elif refusal:
                problems.append(f"{source.path}: {refusal}")
        advice = "--split starts a new store at each such file, in a folder of stores"
        if any("comes before" in problem for problem in problems):
            advice += "; --any-order appends it all the same"
        self.refuse(problems, f"{advice}; --all keeps it beside the samples")

    def _add_others(self, listing: Listing) -> None:
        for path, reason in list(self.kept.items()):
            self._keep(path, reason)
        for path, held in (self._known.earlier | self._renamed).items():
            if not self.plan.add_name(self._file(path), held):
                self._keep(path, "")
        for link, first in listing.links.items():
            target = first if first in self.plan.places else self._known.stored.get(first)
            wanted = link not in self._known and link not in self.skipped
            if target and wanted and not self.plan.add_name(self._file(link), target):
                self._keep(link, "")

    def _keep(self, path: Path, reason: str) -> None:
        self.kept.pop(path, None)
        try:
            if path not in self.skipped:
                self.plan.keep(self._file(path), reason)
                self.kept[path] = reason
        except SourceError as error:
            self.skipped[path] = str(error)

    def _require_none_skipped(self) -> None:
        if not self._request.skip_bad:
            advice = "--skip-bad goes on without such files"
            keeps = "" if self._request.all_files else ", and --all keeps them beside the samples"
            self.refuse(list(self.skipped.values()), advice + keeps)
