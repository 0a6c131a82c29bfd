"""Choosing among the arrays of a file that is not HDF5."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from dascodecs.formats.contract import Reading

MOST_ARRAYS = 16
# An array has a few kB of Zarr's metadata, which a scrap of samples is not worth.
_NOTABLE_SAMPLES, _NOTABLE_SHARE = 4096, 0.05
_NAMES_SHOWN = 3


class Candidate(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int:
        """The number of its samples."""


Found = TypeVar("Found", bound=Candidate)


def chosen(found: Sequence[Found], reading: Reading) -> list[Found]:
    """The array that the user named, or else the notable ones, largest first."""
    by_name: dict[str, Found] = {}
    for item in sorted(found, key=lambda item: -item.size):
        by_name.setdefault(item.name, item)  # a store tells a file's arrays apart by their names
    found = list(by_name.values())
    if reading.dataset is not None:
        named = [item for item in found if item.name.strip("/") == reading.dataset.strip("/")]
        if not named:
            raise ValueError(f"{reading.dataset} is not among its arrays: {listed(found)}")
        return named[:1]
    least = min(_NOTABLE_SAMPLES, _NOTABLE_SHARE * sum(item.size for item in found))
    return [*found[:1], *(item for item in found[1:MOST_ARRAYS] if item.size >= max(1, least))]


def listed(found: Sequence[Candidate]) -> str:
    """A few names."""
    names = "; ".join(item.name for item in found[:_NAMES_SHOWN])
    return names + (f" and {len(found) - _NAMES_SHOWN} more" if len(found) > _NAMES_SHOWN else "")
