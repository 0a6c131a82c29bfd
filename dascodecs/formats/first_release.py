"""How the first release read files, where that was otherwise: it took DASCore's summary as true.

Its stores restore every byte, but their `data`, `time` and `distance` hold what it understood.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dascodecs.archive.breaks import Timing
from dascodecs.archive.records.manifest import Entry, Manifest, Placed, Track
from dascodecs.formats import dates, vendor

# It gave times that came from stamps this slack, beside a microsecond over their span.
_STAMPED_SLACK = 0.002
_HAVE_STAMPS = {"TERRA15", "GDR_DAS", "H5Simple", "FEBUS_T1", "DASHDF5", "Uptech_H5"}
_CHANNEL_FIRST = {"dt_s": "AI4EPS", "sampling rate Hz": "ODH4", "MATLAB_class": "MATLAB 7.3"}
CURE = "dascodecs repack OLD NEW makes a store with the right ones"


def suspect(manifest: Manifest) -> list[str]:
    """The `doubts` of all the files that the first release put in a store, grown since or not."""
    # Later files may have retired the attributes that tell how the earlier ones were read.
    tracks = [
        replace(
            it, group_attributes={k: v[0] for k, v in it.retired.items() if v} | it.group_attributes
        )
        for it in (manifest.tracks if manifest.first_release_files else ())
    ]
    files = manifest.files[: manifest.first_release_files]
    found = [doubt for entry in files for doubt in doubts(entry, tracks)]
    has_clock = any(placed.clock for entry in files for placed in entry.arrays)
    for old, new in ((track.kind, track.expects.kind) for track in tracks if track.expects):
        if new.channels != old.channels:
            found.append(f"data has {old.channels} channels, though the files have {new.channels}")
        if new.timed and (has_clock or not old.timed):
            found.append("time is not from the files, though they state it")
        if new.has_distances and not old.has_distances:
            found.append("distance counts channels, though the files state their distances")
    return list(dict.fromkeys(found))


def doubts(entry: Entry, tracks: Sequence[Track]) -> list[str]:
    """Say which coordinates or rows of a file the first release may have got wrong.

    `entry` is a file that it stored, and `tracks` are its store's. No sentence names the file, so
    that one that holds for many can be shown once. An empty list means that no fault is known.
    """
    found: list[str] = []
    for placed in entry.arrays:
        track = tracks[placed.track]
        stated = track.group_attributes | track.data_attributes
        found += _of_rows(entry.format, placed, stated)
        if placed.timing and not placed.clock:
            found += _of_times(entry.format, placed.timing)
        if track.kind.has_distances:
            found += _of_distances(entry.format, placed, stated)
    return list(dict.fromkeys(found))


def may_be_misdated(entry: Entry) -> bool:
    """Tell whether a file that it stored may belong elsewhere in the order of time."""
    placed = entry.arrays[0] if entry.arrays else None
    if placed is None or placed.timing is None or placed.clock:
        return True  # the file may state times that it did not find
    return any(_of_times(entry.format, placed.timing))


def same_meaning(recorded: Mapping[str, Any], stated: Mapping[str, Any]) -> bool:
    """Whether an array's metadata is like the `meaning` that the first release gave a track.

    It recorded fewer things, and spelled units as DASCore does: "m / s" for a file's "m/s".
    """
    return all(
        value == stated.get(key)
        or (key == "data_units" and vendor.same_units(value, stated.get(key)))
        for key, value in recorded.items()
    )


def _of_rows(name: str, placed: Placed, stated: Mapping[str, Any]) -> Iterator[str]:
    if name == "febus":
        if any(_above(placed, stated, key) is not None for key in ("Overlap", "BlockOverlap")):
            yield "Febus's stated overlap was trusted: if it is wrong, rows are missing or repeated"
        else:
            yield "half of each Febus block was left out of data as overlap, which it may not be"
    for key, layout in _CHANNEL_FIRST.items():
        if name == "HDF5" and key in stated:
            yield f"{layout} stores channels first: without --time-axis 1, the axes are swapped"


def _of_times(name: str, timing: Timing) -> Iterator[str]:
    slack = _STAMPED_SLACK + 1000 / max(1, timing.latest - timing.earliest)
    if name in ("TDMS", "Silixa_H5", "TERRA15", "NeubrexDAS") and not dates.is_set(timing.first):
        yield "the times are from a GPS clock that had no fix"
    if math.isclose(timing.slack, slack):
        return
    if name == "PRODML":
        yield "the times are from PRODML's text, without its time zone, and not from its stamps"
    elif name == "febus":
        yield "the times count on from the first Febus block, and ignore the stamps of the others"
    elif name == "NeubrexRFS":
        yield "Neubrex's rows were dated at even steps, which may be days from their stamps"
    elif name in _HAVE_STAMPS or name.lower() == "sintela_binary":
        yield "the times were evened out, so they hide any gap inside a file"
    elif name == "segy":
        yield "the times leave out any recording delay that the SEG-Y traces state"


def _of_distances(name: str, placed: Placed, stated: Mapping[str, Any]) -> Iterator[str]:
    if name in ("TDMS", "Silixa_H5"):
        start = stated.get("Start Distance (m)")
        true = f"{start:.6g} m" if isinstance(start, float) else "its Start Distance"
        yield f"the distances follow Silixa's StartPosition, but the first channel is at {true}"
    elif name == "PRODML":
        own = _above(placed, stated, "StartLocusIndex")
        if own is not None and own != stated.get("Acquisition.StartLocusIndex"):
            yield "the distances start at the acquisition's first locus, and not at the array's"
    elif name == "H5Simple":
        yield "the distances were evened out between the first channel's and the last's"


def _above(placed: Placed, stated: Mapping[str, Any], key: str) -> Any:
    """An attribute of the group that an array is in."""
    return stated.get(".".join([*placed.name.split("/")[1:-1], key]))
