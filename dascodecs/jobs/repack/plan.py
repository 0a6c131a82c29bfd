"""Sharing the new files out among stores, before anything is written."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dascodecs.errors import SourceError
from dascodecs.formats.model import Source
from dascodecs.jobs.repack.destination import Stored, examine
from dascodecs.jobs.repack.order import rank
from dascodecs.jobs.repack.store_plan import StorePlan
from dascodecs.storage import Location
from dascodecs.store.folder import STORE_SUFFIX

NewPlan = Callable[[Location, Stored | None], StorePlan]

_PROBLEMS_SHOWN = 10
_LONGEST_STEM = 200


@dataclass(frozen=True)
class Pattern:
    """How files are shared out: all to one store, or to a folder of stores."""

    files_per_store: int | None
    split: bool

    @property
    def many(self) -> bool:
        return self.split or self.files_per_store is not None


def share_out(
    sources: Sequence[Source],
    dest: Location,
    stores: Sequence[Stored],
    pattern: Pattern,
    new_plan: NewPlan,
    overwrite: bool,
) -> list[StorePlan]:
    """Add files, which are in order, to the stores. Returns every store, in the order of time."""
    drafts = [new_plan(store.location, store) for store in stores if store.manifest.tracks]
    drafts.sort(key=lambda draft: draft.rank(0))
    begun = {str(store.location): store for store in stores if not store.manifest.tracks}
    taken = {str(draft.location).casefold() for draft in drafts}
    problems = []

    if not pattern.many:
        drafts = drafts or [new_plan(dest, begun.get(str(dest)))]
    for source in sources:
        if pattern.many:
            # A job may have been stopped with a later store finished before an earlier one.
            place = bisect_right(drafts, rank(source.path, source.arrays), key=lambda d: d.rank(0))
        else:
            place = 1
        has_room = place > 0 and not (
            pattern.files_per_store
            and len(drafts[place - 1].manifest.files) >= pattern.files_per_store
        )
        refusal = drafts[place - 1].refusal(source) if has_room else None
        if refusal and not pattern.split:
            problems.append(f"{source.path}: {refusal}")
        elif has_room and not refusal:
            drafts[place - 1].add(source)
        else:
            location = _vacant(dest, source.path, taken)
            if str(location) not in begun:
                examine(location, overwrite)
            drafts.insert(place, new_plan(location, begun.get(str(location))))
            drafts[place].add(source)
    raise_problems(problems, "--split starts a new store at each such file, in a folder of stores")
    if sources and not drafts[0].manifest.tracks:
        raise SourceError(f"{sources[0].path}: holds no samples, and no other source does")
    return drafts


def raise_problems(problems: Sequence[str], advice: str) -> None:
    """Name the bad files together, so that they need not be found one run at a time."""
    if len(problems) == 1:
        raise SourceError(f"{problems[0]}\n{advice}")
    if problems:
        lines = [f"{len(problems)} files cannot be repacked:", *problems[:_PROBLEMS_SHOWN]]
        if len(problems) > _PROBLEMS_SHOWN:
            lines.append(f"and {len(problems) - _PROBLEMS_SHOWN} more")
        raise SourceError("\n  ".join(lines) + f"\n{advice}")


def _vacant(dest: Location, first: Path, taken: set[str]) -> Location:
    """A store is named after its first file."""
    # zarr takes "::" for a chain of URLs.
    stem = first.stem.encode(errors="replace")[:_LONGEST_STEM].decode(errors="ignore")
    stem, number = stem.replace("::", "_"), 1
    location = dest.child(stem + STORE_SUFFIX)
    while str(location).casefold() in taken:
        number += 1
        location = dest.child(f"{stem}-{number}{STORE_SUFFIX}")
    taken.add(str(location).casefold())
    return location
