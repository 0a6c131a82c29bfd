"""How the times of consecutive files meet."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from dascodecs.archive.breaks import Break, Timing, classify
from dascodecs.archive.records.manifest import Manifest
from dascodecs.archive.times import format_duration, format_time


@dataclass(frozen=True)
class Finding:
    """A break in time at or inside `file`. `other` is the file that it fails to follow."""

    at: Break
    file: str
    other: str | None

    @property
    def kind(self) -> str:
        return self.at.kind

    def __str__(self) -> str:
        if self.kind == "duplicate":
            return f"duplicate: {self.file} has the same times as {self.other}"
        place = f"between {self.other} and {self.file}" if self.other else f"inside {self.file}"
        length = format_duration(abs(self.at.nanoseconds))
        return f"{self.kind} of {length} at {format_time(self.at.time)}, {place}"


def findings(manifests: Iterable[Manifest]) -> Iterator[Finding]:
    """The gaps, overlaps, duplicates and jitter in stores that follow one another."""
    return between(
        (entry.name, placed.first_row, placed.timing)
        for manifest in manifests
        for entry, placed in manifest.placed(0)
        if placed.timing
    )


def between(arrays: Iterable[tuple[str, int, Timing]]) -> Iterator[Finding]:
    """The same for arrays, each given by its file's name, its first row and its times."""
    # The file that reaches furthest: one that lies inside another ends no stretch of time.
    front: tuple[str, Timing] | None = None
    previous = front
    seen: dict[tuple[int, int], str] = {}
    for name, first_row, timing in arrays:
        span, step = (timing.first, timing.latest), front and (front[1].step or timing.step)
        # After one wrong clock, the files that follow each other are not overlaps of that one.
        if previous and step and abs(timing.first - previous[1].latest - step) < step / 2:
            front = previous
        if span in seen:
            early = timing.first - timing.latest - round(timing.step or 0)
            yield Finding(Break("duplicate", first_row, timing.first, early), name, seen[span])
        elif front and step:
            late = timing.first - front[1].latest - step
            if kind := classify(late, step):
                yield Finding(Break(kind, first_row, timing.first, round(late)), name, front[0])
        for inner in timing.breaks:
            yield Finding(replace(inner, row=first_row + inner.row), name, None)
        seen.setdefault(span, name)
        previous = name, timing
        if front is None or timing.latest > front[1].latest:
            front = previous
