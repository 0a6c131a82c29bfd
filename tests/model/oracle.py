"""What a reader may give: whole source files, one after another, and none of them twice."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from tests.formats.vendors import NOON
from tests.model.files import STEP, File, Rows, hdf5_values


@dataclass(frozen=True)
class Part:
    """Some rows of `data`, and the file that states them."""

    file: File
    rows: Rows


class Oracle:
    """Every file that has ever been among the sources, and the names that it had there."""

    def __init__(self):
        self._names = defaultdict(set)
        self._by_content = {}

    def add(self, name, file):
        """Returns the file, or an earlier one with the same bytes."""
        file = self._by_content.setdefault(file.content, file)
        self._names[file].add(name)
        return file

    def files(self):
        return list(self._names)

    def file_with(self, content, by_values=False):
        """The source that has these bytes, or with `by_values` the same HDF5 content; or None."""
        if content in self._by_content or not by_values:
            return self._by_content.get(content)
        values = hdf5_values(content)
        return next((file for file in self._names if hdf5_values(file.content) == values), None)

    def parts_of(self, rows):
        """The files that these rows are made of. Fails if they are wrong, doubled or foreign."""
        candidates = [Part(file, reading) for file in self._names for reading in file.readings]
        candidates.sort(key=lambda part: -len(part.rows))
        furthest = 0

        def parts_from(top):
            nonlocal furthest
            furthest = max(furthest, top)
            if top == len(rows):
                return []
            for part in candidates:
                bottom = top + len(part.rows)
                if _are_same(rows[top:bottom], part.rows):
                    later = parts_from(bottom)
                    if later is not None:
                        return [part, *later]
            return None

        parts = parts_from(0)
        assert parts is not None, _what_is_wrong(rows, furthest, candidates)
        self._require_no_double(parts)
        return parts

    def _require_no_double(self, parts):
        """Only as different files under different names can a recording be there twice."""
        for recording, times in Counter(part.file.recording for part in parts).items():
            states = [file for file in self._names if file.recording == recording]
            names = set().union(*(self._names[file] for file in states))
            assert times <= min(len(states), len(names)), f"doubled rows: {states[0]}"


def _are_same(read, stated):
    return (
        _same_samples(read, stated)
        and (stated.times is None or np.array_equal(read.times, stated.times))
        and np.array_equal(read.distances, stated.distances)
    )


def _same_samples(read, stated):
    return (
        read.samples.shape == stated.samples.shape
        and read.samples.dtype == stated.samples.dtype
        and read.samples.tobytes() == stated.samples.tobytes()
    )


def _what_is_wrong(rows, top, candidates):
    for part in candidates:
        read = rows[top : top + len(part.rows)]
        if not _same_samples(read, part.rows):
            continue
        if not np.array_equal(read.distances, part.rows.distances):
            return f"wrong distances: {part.file} has {read.distances}"
        errors = np.unique(read.times - part.rows.times).tolist()
        return f"wrong times: those of {part.file} are off by {errors} ns"
    return f"wrong samples: no source has those from row {top} of {len(rows)} on"


def require_users_clock(times, parts, may_skip, may_jump):
    """Files that state no times get them from the user's start and rate, row after row.

    A file that came out of turn begins where the one before it by name ends. With `may_skip`, a
    file may begin at a later tick than that, and with `may_jump` at any.
    """
    ticks, rest = np.divmod(times - NOON, STEP)
    message = f"wrong times: the user's clock gives the ticks {ticks.tolist()}"
    assert not rest.any() and (ticks >= 0).all(), message
    recordings = [part.file.recording for part in parts]
    are_in_turn = recordings == sorted(recordings)
    top, ends = 0, [0]
    for part in parts:
        own_ticks = ticks[top : top + len(part.rows)].tolist()
        first = own_ticks[0]
        assert own_ticks == list(range(first, first + len(part.rows))), message
        starts = ends[-1:] if are_in_turn else ends
        assert first in starts or (may_skip and first > min(starts)) or may_jump, message
        top += len(part.rows)
        ends.append(own_ticks[-1] + 1)


def require_same_rows(pieces, expected):
    """Two lists of Rows have the same rows, in whatever order."""
    read, wanted = _each_row(pieces), _each_row(expected)
    missing, extra = (wanted - read).total(), (read - wanted).total()
    assert read == wanted, f"other rows: {missing} are missing, and {extra} wrong or doubled"


def _each_row(pieces):
    return Counter(
        (time, samples.dtype.str, samples.tobytes(), rows.distances.tobytes())
        for rows in pieces
        for time, samples in zip(rows.times.tolist(), rows.samples, strict=True)
    )
