"""Masking the Steim frames of miniSEED records by their samples.

A frame is 16 words, of which the first has a 2-bit code for each. A word packs a few differences
between samples. Encoders put as many in a word as fit, so the samples foretell every bit; where
an encoder chose otherwise, its choice is what remains.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.runs import Coding, Run

FRAME_WORDS = 16
MOST_PER_WORD = 7
# A word's kind is 4 times its code, plus its top two bits where Steim 2 uses them.
# For each kind, by rising count: how many differences, of how many bits.
_KINDS: dict[int, dict[int, tuple[int, int]]] = {
    Coding.STEIM1: {12: (1, 32), 8: (2, 16), 4: (4, 8)},
    Coding.STEIM2: {
        **{9: (1, 30), 10: (2, 15), 11: (3, 10), 4: (4, 8)},
        **{12: (5, 6), 13: (6, 5), 14: (7, 4)},
    },
}
_FIRST_SAMPLE, _LAST_SAMPLE = 1, 2
_CODE_SHIFTS = np.arange(30, -1, -2, dtype=np.uint32)


def mask(
    runs: Sequence[Run], frames: NDArray[Any], samples: Sequence[NDArray[Any]], undo: bool
) -> NDArray[np.uint32]:
    """Mask or unmask (record, word) `frames`, of runs alike in width, coding and byte order."""
    words, kinds = frames.astype(np.uint32), _KINDS[runs[0].coding]
    differences, starts, ends = _differences(runs, samples)
    foretold = _fullest_kinds(differences, ends, kinds)
    counts = np.array([kinds.get(kind, (0, 0))[0] for kind in range(16)])
    # By code: the bits of a word's top two that belong to its kind.
    subcode = np.array([0, 0, 3, 3] if runs[0].coding == Coding.STEIM2 else [0] * 4, np.uint8)

    slots = np.flatnonzero(np.arange(words.shape[1]) % FRAME_WORDS)[_LAST_SAMPLE:]
    codes = (words[:, ::FRAME_WORDS, np.newaxis] >> _CODE_SHIFTS & 3).reshape(words.shape)
    found = (codes[:, slots] << 2 | words[:, slots] >> 30).astype(np.uint8)
    if undo:
        true, places, place = np.empty_like(found), np.empty(found.shape, np.int64), starts
        # Where a word's differences begin depends on the kinds of all the words before it.
        for slot in range(len(slots)):
            places[:, slot] = place
            true[:, slot] = kind = _kind(found[:, slot] ^ foretold[place], subcode)
            place = np.minimum(place + counts[kind], ends)
    else:
        true = _kind(found, subcode)
        before = np.cumsum(counts[true], axis=1) - counts[true]
        places = np.minimum(starts[:, np.newaxis] + before, ends[:, np.newaxis])

    guesses = foretold[places]
    expected = _packed(differences, places, true, kinds, bool(runs[0].big_endian))
    words[:, slots] ^= expected | (guesses & subcode[true >> 2]).astype(np.uint32) << 30
    codes[...] = 0
    codes[:, slots] = guesses >> 2
    shifted = codes.reshape(len(words), -1, FRAME_WORDS) << _CODE_SHIFTS
    words[:, ::FRAME_WORDS] ^= np.bitwise_or.reduce(shifted, axis=2)
    edges = [(s[-r.skip] if r.skip <= 0 else 0, s[-1]) for r, s in zip(runs, samples, strict=True)]
    words[:, _FIRST_SAMPLE : _LAST_SAMPLE + 1] ^= np.array(edges, np.int32).view(np.uint32)
    return words


def _kind(bits: NDArray[np.uint8], subcode: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return np.asarray(bits & (12 | subcode[bits >> 2]))


def _differences(
    runs: Sequence[Run], samples: Sequence[NDArray[Any]]
) -> tuple[NDArray[np.int32], NDArray[np.int64], NDArray[np.int64]]:
    """All records' differences, and where each one's start and end. Unknown ones are zero."""
    lengths = np.array([run.skip + run.samples for run in runs], np.int64)
    ends = np.cumsum(lengths + MOST_PER_WORD) - MOST_PER_WORD
    differences = np.zeros(ends[-1] + MOST_PER_WORD, np.int32)
    for end, values in zip(ends.tolist(), samples, strict=True):
        np.subtract(values[1:], values[:-1], out=differences[end - len(values) + 1 : end])
    return differences, ends - lengths, ends


def _fullest_kinds(
    differences: NDArray[np.int32], ends: NDArray[np.int64], kinds: dict[int, tuple[int, int]]
) -> NDArray[np.uint8]:
    """For each place, the kind of word that takes the most differences from there on, or 0."""
    sizes = (differences ^ differences >> 31).view(np.uint32)
    sizes[ends] = 0xFFFFFFFF  # no word reaches past the end of its record
    fullest, largest, seen = np.zeros(len(sizes), np.uint8), sizes.copy(), 1
    for kind, (count, bits) in kinds.items():
        for ahead in range(seen, count):
            np.maximum(largest[:-ahead], sizes[ahead:], out=largest[:-ahead])
        fullest[largest < 1 << bits - 1], seen = kind, count
    return fullest


def _packed(
    differences: NDArray[np.int32],
    places: NDArray[np.int64],
    true: NDArray[np.uint8],
    kinds: dict[int, tuple[int, int]],
    big_endian: bool,
) -> NDArray[np.uint32]:
    words, unsigned = np.zeros(true.shape, np.uint32), differences.view(np.uint32)
    for kind, (count, bits) in kinds.items():
        chosen = true == kind
        at = places[chosen]
        packed = np.zeros(len(at), np.uint32)
        # Differences of whole bytes follow one another in the file, in either byte order.
        lowest_first = not big_endian and count * bits == 32
        for i in range(count):
            shift = bits * (i if lowest_first else count - 1 - i)
            packed |= (unsigned[at + i] & np.uint32((1 << bits) - 1)) << np.uint32(shift)
        words[chosen] = packed
    return words
