"""Putting files in the order of their times, and giving times to those that have none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dascodecs.errors import OptionError, SourceError
from dascodecs.formats.model import Source, SourceArray
from dascodecs.jobs.discover import natural_key
from dascodecs.jobs.repack.destination import Stored
from dascodecs.store.breaks import Timing
from dascodecs.store.manifest import Entry, Placed
from dascodecs.store.times import Clock, parse_time, step_of

Rank = tuple[bool, int, Any]


def rank(path: Path, arrays: Sequence[SourceArray | Placed]) -> Rank:
    """Files sort by their first time; those without one follow, by name."""
    timing = arrays[0].timing if arrays else None
    return timing is None, timing.first if timing else 0, natural_key(path)


def user_clock(sample_rate: Any, start_time: Any) -> Clock | None:
    """The time axis that a user gives to files that have none."""
    if sample_rate is None:
        if start_time is not None:
            raise OptionError("a start time needs a sample rate (--sample-rate)")
        return None
    return Clock.every(step_of(sample_rate), 0 if start_time is None else parse_time(start_time))


def with_clock(
    sources: Sequence[Source],
    clock: Clock,
    stores: Sequence[Stored],
    known: Mapping[Path, Entry],
    skipped: Sequence[Path],
) -> list[Source]:
    """Lay the files without times end to end on `clock`, after those already stored on it."""
    listed = {id(entry): path for path, entry in known.items()}
    chain: list[tuple[Path, Placed | Source | None]] = [(path, None) for path in skipped]
    for store in stores:
        for entry, placed in store.manifest.placed(0):
            if placed.clock and replace(placed.clock, first=0) == clock:
                chain.append((listed.get(id(entry), Path(store.manifest.root, entry.name)), placed))
            elif id(entry) in listed and (placed.clock or not placed.timing):
                raise OptionError(
                    f"{store.location} holds {entry.name} with another sample rate or start time; "
                    "--overwrite starts again"
                )
    chain += [(source.path, source) for source in sources if source.arrays[0].times is None]

    result = [source for source in sources if source.arrays[0].times is not None]
    row, lost = 0, None
    for path, item in sorted(chain, key=lambda link: natural_key(link[0])):
        if item is None:
            lost = path
        elif isinstance(item, Placed):
            row, lost = (item.clock or clock).first + item.rows, None
        elif lost:
            raise SourceError(
                f"{lost}: cannot be skipped: without its length, the times of {path.name} and the "
                "files after it are unknown; repack those with their own --start-time"
            )
        else:
            rows, own = item.arrays[0].rows, replace(clock, first=row)
            if own.at(rows) >= 1 << 63:
                raise OptionError(f"{path}: at that sample rate, it would end after the year 2262")
            arrays = tuple(
                replace(array, times=own, timing=Timing.of(own, rows), assumed=True)
                if array.times is None and array.rows == rows
                else array
                for array in item.arrays
            )
            notes = tuple(
                note.replace("no times or ", "no ")
                for note in item.notes
                if not note.startswith("no times were")
            )
            result.append(replace(item, arrays=arrays, notes=notes))
            row += rows
    return result


def select(
    sources: Sequence[Source], known: Mapping[Path, Entry], start: int | None, end: int | None
) -> list[Source]:
    """Sort the new files, and keep those among numbers `start` to `end` of all that are listed."""
    ranks = {path: rank(path, entry.arrays) for path, entry in known.items()}
    ranks |= {source.path: rank(source.path, source.arrays) for source in sources}
    if start is not None and start >= len(ranks):
        raise OptionError(f"start is {start}, but the files are numbered 0 to {len(ranks) - 1}")
    paths = sorted(ranks, key=ranks.__getitem__)[start : None if end is None else end + 1]
    by_path = {source.path: source for source in sources}
    return [by_path[path] for path in paths if path in by_path]
