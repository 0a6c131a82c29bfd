"""Whether two arrays may be joined along time, and if not, how they differ."""

import re

import numpy as np

from dascodecs.archive.records.manifest import Kind
from dascodecs.archive.times import SECOND
from dascodecs.formats import meaning
from dascodecs.formats.model import SourceArray

# What one array has, and what the other has instead.
Difference = tuple[str, str]

# Channels may move by this share of their spacing: the noise of a vendor's arithmetic.
_SAME_PLACE = 1e-4
# Some formats put each array's times in its name.
_DATE_IN_NAME = re.compile(r"\d{4}[-_]\d\d[-_]\d\d[^/]*")


def kind_of(array: SourceArray) -> Kind:
    """What an array must share with those that it joins, beside its distances."""
    timing = array.timing
    return Kind(
        array.channels,
        array.dtype.newbyteorder("<").str,
        timing is not None,
        timing.step if timing else None,
        timing.slack if timing else 0.0,
        array.distances is not None,
        array.distance_units,
        meaning.of_array(array),
    )


def role_of(array: SourceArray) -> str:
    """The part of an array's name that is the same in every file."""
    return _DATE_IN_NAME.sub("", array.name)


def difference(ours: Kind, theirs: Kind) -> Difference | None:
    """The first way in which two kinds differ."""
    both, texts = (ours, theirs), list[str]()
    if (ours.channels, ours.dtype) != (theirs.channels, theirs.dtype):
        texts = [f"{kind.channels} channels of {np.dtype(kind.dtype).name}" for kind in both]
    elif ours.timed != theirs.timed:
        texts = ["times" if kind.timed else "no times" for kind in both]
    elif (
        ours.step
        and theirs.step
        and abs(ours.step / theirs.step - 1) > max(ours.slack, theirs.slack, 1e-7)
    ):
        texts = [f"a sample rate of {SECOND / step:.9g} Hz" for step in (ours.step, theirs.step)]
    elif found := meaning.difference(ours.meaning, theirs.meaning):
        return found
    elif ours.distance_units != theirs.distance_units:
        texts = [f"distances in {kind.distance_units or 'no unit'}" for kind in both]
    return (texts[0], texts[1]) if texts else None


def moved(ours: bytes | None, theirs: bytes | None) -> Difference | None:
    """The first channel that lies elsewhere, of two equally long lists of float64 distances."""
    if ours == theirs:
        return None
    if ours is None or theirs is None:
        return ("distances", "no distances") if ours else ("no distances", "distances")
    a, b = np.frombuffer(ours), np.frombuffer(theirs)
    spacing = np.nan_to_num(np.abs(np.diff(b)).min()) if len(b) > 1 else 0
    for at in np.flatnonzero(~np.isclose(a, b, 0, _SAME_PLACE * spacing, equal_nan=True)):
        return f"channel {at} at distance {a[at]:.9g}", f"channel {at} at distance {b[at]:.9g}"
    return None
