"""How the times of consecutive files meet."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from dascodecs.store.breaks import Break, Timing, classify
from dascodecs.store.manifest import Manifest
from dascodecs.store.times import format_duration, format_time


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


def findings(manifests: Iterable[Manifest], track: int = 0) -> Iterator[Finding]:
    """The gaps, overlaps, duplicates and jitter in stores that follow one another."""
    # The file that reaches furthest: one that lies inside another ends no stretch of time.
    front: tuple[str, Timing] | None = None
    seen: dict[tuple[int, int], str] = {}
    for manifest in manifests:
        for entry, placed in manifest.placed(track):
            if (timing := placed.timing) is None:
                continue
            span, step = (timing.first, timing.latest), front and (front[1].step or timing.step)
            if span in seen:
                early = timing.first - timing.latest - round(timing.step or 0)
                at = Break("duplicate", placed.first_row, timing.first, early)
                yield Finding(at, entry.name, seen[span])
            elif front and step:
                late = timing.first - front[1].latest - step
                if kind := classify(late, step):
                    at = Break(kind, placed.first_row, timing.first, round(late))
                    yield Finding(at, entry.name, front[0])
            for inner in timing.breaks:
                yield Finding(replace(inner, row=placed.first_row + inner.row), entry.name, None)
            seen.setdefault(span, entry.name)
            if front is None or timing.latest > front[1].latest:
                front = entry.name, timing


def disorder(manifest: Manifest, track: int) -> int:
    """The most by which a time is earlier than that of an earlier row."""
    most, latest = 0, None
    for _, placed in manifest.placed(track):
        if timing := placed.timing:
            behind = 0 if latest is None else latest - timing.earliest
            most = max(most, timing.disorder, behind)
            latest = timing.latest if latest is None else max(latest, timing.latest)
    return most
