"""Putting files in the order of their times, and giving times to those that have none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from dascodecs.archive.breaks import Timing
from dascodecs.archive.records.manifest import Entry, Placed
from dascodecs.archive.times import Clock
from dascodecs.errors import OptionError
from dascodecs.formats import remarks
from dascodecs.formats.model import Source, SourceArray
from dascodecs.notes import Option
from dascodecs.sources.rules import natural_key

Ranked = TypeVar("Ranked")


class Rank(NamedTuple):
    """A file's place: files sort by their first time, and those without one follow, by name."""

    is_undated: bool = True
    first_time: int = 0
    name: Any = None


def rank(path: Path, arrays: Sequence[SourceArray | Placed]) -> Rank:
    """The place of a file that has these arrays."""
    timing = arrays[0].timing if arrays else None
    return Rank(timing is None, timing.first if timing else 0, natural_key(path))


def with_clock(
    sources: Sequence[Source], clock: Clock, stored: Mapping[Path, int], unread: Sequence[Path]
) -> tuple[list[Source], dict[Path, Path]]:
    """Lay the files without times end to end on `clock`, by name.

    `stored` has the tick at which each file ends that is on the clock already. The length of an
    `unread` file is unknown, and so are the times of those after it. They are returned apart,
    each with the file that is to blame.
    """
    chain: list[tuple[Path, Source | int | None]] = [(path, None) for path in unread]
    chain += stored.items()
    chain += [(source.path, source) for source in sources if source.arrays[0].times is None]
    timed = [source for source in sources if source.arrays[0].times is not None]
    stranded, tick, lost = {}, 0, None
    for path, item in sorted(chain, key=lambda link: natural_key(link[0])):
        if item is None:
            lost = lost or path
        elif isinstance(item, int):
            tick, lost = item, None
        elif lost and lost != path:
            stranded[path] = lost
        else:
            timed.append(on_clock(item, replace(clock, first=tick)))
            tick, lost = tick + item.arrays[0].rows, None
    return timed, stranded


def on_clock(source: Source, clock: Clock) -> Source:
    """A file that has no times, with the user's."""
    rows = source.arrays[0].rows
    if clock.at(rows) >= 1 << 63:
        raise OptionError(f"{source.path}: at that sample rate, it would end after the year 2262")
    arrays = tuple(
        replace(array, times=clock, timing=Timing.of(clock, rows), assumed=True)
        if array.times is None and array.rows == rows
        else array
        for array in source.arrays
    )
    return replace(source, arrays=arrays, notes=remarks.once_timed(source.notes))


def select(
    sources: Sequence[Source], known: Mapping[Path, Entry], start: int | None, end: int | None
) -> list[Source]:
    """Sort the new files, and keep those among numbers `start` to `end` of all that are listed."""
    ranks = {path: rank(path, entry.arrays) for path, entry in known.items()}
    ranks |= {source.path: rank(source.path, source.arrays) for source in sources}
    by_path = {source.path: source for source in sources}
    return [by_path[path] for path in chosen(ranks, start, end) if path in by_path]


def chosen(ranks: Mapping[Ranked, Rank], start: int | None, end: int | None) -> list[Ranked]:
    """Numbers `start` to `end` in the order of their ranks."""
    if start is not None and start >= len(ranks):
        raise OptionError(
            f"{Option('start')} is {start}, but the files are numbered 0 to {len(ranks) - 1}"
        )
    return sorted(ranks, key=ranks.__getitem__)[start : None if end is None else end + 1]
