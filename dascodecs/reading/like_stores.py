"""Which stores of a folder may be read as one array, by the rules that `repack` has for files."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from dascodecs.archive.grid import Grid
from dascodecs.archive.metadata import DATA, Json, Tree
from dascodecs.archive.physical import Scaling
from dascodecs.archive.records.manifest import Kind, Manifest, group_of
from dascodecs.archive.snapshot import Snapshot
from dascodecs.archive.times import SECOND
from dascodecs.errors import OptionError
from dascodecs.formats import likeness, meaning
from dascodecs.storage import Location

_NAMES_SHOWN = 3
_PACKING = ("data_scale", "data_offset")


class Part(Protocol):
    """One group of one store, as `selection` has it."""

    snapshot: Snapshot
    location: Location
    tree: Tree
    group: str
    data: Grid
    timed: bool

    def attributes(self, name: str) -> Json: ...
    @property
    def distances(self) -> NDArray[Any]: ...
    @property
    def distance_units(self) -> str: ...
    @property
    def scaling(self) -> Scaling: ...


SomePart = TypeVar("SomePart", bound=Part)


class _Store:
    """Its metadata is enough to show that it is like another; else its manifest is asked."""

    def __init__(self, part: Part, scaled: bool) -> None:
        self.part, self._scaled = part, scaled
        about, rate = part.attributes(DATA), part.tree[part.group].attributes.get("sample_rate")
        dtype = part.scaling.dtype(part.data.dtype) if scaled else part.data.dtype
        step = SECOND / rate if isinstance(rate, int | float) and rate > 0 else None
        stated = self._unpacked(meaning.stated(about, about))
        channels, units = part.data.shape[1], part.distance_units
        self.kind = Kind(channels, dtype.str, part.timed, step, 0.0, True, units, stated)
        self.distances = part.distances.astype("<f8").tobytes()

    def difference(self, other: _Store) -> likeness.Difference | None:
        found = likeness.difference(self.kind, other.kind)
        if found and (found := likeness.difference(self._recorded, other._recorded)):
            for old, new in (self, other), (other, self):
                if old._is_old and _same_for_first_release(old._recorded, new._recorded):
                    found = None
        return found or likeness.moved(self.distances, other.distances)

    @cached_property
    def _manifest(self) -> Manifest | None:
        return self.part.snapshot.manifest_if_sound()

    @property
    def _is_old(self) -> bool:
        return bool(self._manifest and self._manifest.first_release_files)

    @cached_property
    def _recorded(self) -> Kind:
        """A rate that was measured from stamps is known only within its slack."""
        for number, track in enumerate(self._manifest.tracks if self._manifest else ()):
            if group_of(number) == self.part.group:
                known = track.expects.kind.meaning if track.expects else track.kind.meaning
                stated = self.kind.meaning | self._unpacked(known)
                return replace(
                    self.kind, step=track.kind.step, slack=track.kind.slack, meaning=stated
                )
        return self.kind

    def _unpacked(self, stated: meaning.Meaning) -> meaning.Meaning:
        return {key: it for key, it in stated.items() if not (self._scaled and key in _PACKING)}


def require_alike(parts: Sequence[Part], scaled: bool) -> None:
    """Raise OptionError, which lists the groups of like stores, unless there is only one."""
    groups: list[list[_Store]] = []
    for store in (_Store(part, scaled) for part in parts if len(parts) > 1):
        if group := next((it for it in groups if not store.difference(it[0])), None):
            group.append(store)
        else:
            groups.append([store])
    if len(groups) < 2:
        return
    lines, first = [f"{parts[0].location.parent} holds stores that differ:"], groups[0][0]
    for group in groups:
        names = [store.part.location.last_name for store in group]
        rest = f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
        line = f"  like={names[0]!r} gives {', '.join(names[:_NAMES_SHOWN])}{rest}"
        if found := group[0].difference(first):
            line += f": {found[0]}, where the first group has {found[1]}"
        lines.append(line)
    raise OptionError("\n".join([*lines, "choose a group with like=, or narrow the time"]))


def those_like(name: str, parts: Sequence[SomePart], scaled: bool) -> list[SomePart]:
    """The store of this name, and all that can be joined with it."""
    stores = [_Store(part, scaled) for part in parts]
    for model in stores:
        if model.part.location.last_name in (name, f"{name}.zarr"):
            return [p for p, it in zip(parts, stores, strict=True) if not it.difference(model)]
    raise OptionError(
        f"like must name a store with samples, such as {parts[0].location.last_name!r}"
    )


def shared(attributes: Iterable[Json]) -> Json:
    """The attributes that all of some like stores have. What was compared may differ by noise."""
    first, *others = attributes
    return {
        key: value
        for key, value in first.items()
        if key in (*meaning.KEYS, "sample_rate", "units")
        or all(key in other and other[key] == value for other in others)
    }


def _same_for_first_release(old: Kind, new: Kind) -> bool:
    """It recorded fewer things, and spelled units otherwise."""
    from dascodecs.formats.vendor import same_units

    stated = {key: value for key, value in new.meaning.items() if key in old.meaning}
    units = old.meaning.get("data_units"), new.meaning.get("data_units")
    if all(isinstance(text, str) for text in units) and same_units(str(units[0]), units[1]):
        stated["data_units"] = units[0]
    packing = {key: new.meaning[key] for key in _PACKING if key in new.meaning}
    return not likeness.difference(old, replace(new, meaning=stated | packing))
