"""Samples as the words of a file: NumPy's types, integers of 24 bits, and IBM's floats."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.runs import KINDS, Coding, Run

SIZES: dict[int, tuple[int, ...]] = {
    Coding.SIGNED: (1, 2, 3, 4, 8),
    Coding.UNSIGNED: (1, 2, 3, 4, 8),
    Coding.IEEE: (2, 4, 8),
    Coding.COMPLEX: (8, 16),
    Coding.IBM: (4,),
}
_SIGN, _FRACTION = np.uint32(1 << 31), np.uint32(0xFFFFFF)
# An IBM float is its fraction times 2 ** (4 * exponent - 280), and an IEEE one its significand
# times 2 ** (exponent - 150).
_IBM_BIAS, _IEEE_BIAS = 280, 150


def decode(run: Run, words: NDArray[np.uint8]) -> NDArray[Any]:
    """The values of (line, word, byte) words, as (line, word)."""
    if run.word == 3:
        wide = np.zeros((*words.shape[:2], 4), np.uint8)
        wide[..., slice(0, 3) if run.big_endian else slice(1, 4)] = words
        return np.asarray(wide.view(_dtype(run))[..., 0] >> 8)
    values = words.view(_dtype(run))[..., 0]
    return from_ibm(values.astype(np.uint32)) if run.coding == Coding.IBM else values


def mask(run: Run, words: NDArray[np.uint8], values: NDArray[Any], undo: bool) -> None:
    """Take (line, word) values out of their words, which leaves zeros; or put them back."""
    if run.coding == Coding.IBM:
        found = words.view(_dtype(run))[..., 0]
        bits = np.ascontiguousarray(values, np.float32).view(np.uint32)
        found[...] = _mask_ibm(found.astype(np.uint32), bits, undo)
        return
    expected = np.ascontiguousarray(values, _dtype(run))[..., np.newaxis].view(np.uint8)
    words ^= expected[..., -run.word :] if run.big_endian else expected[..., : run.word]


def from_ibm(words: NDArray[np.uint32]) -> NDArray[np.float32]:
    """IBM floats as float32, which is exact unless they are too large or too small for it."""
    powers = 4 * (words >> 24 & 127).astype(np.int32) - _IBM_BIAS
    with np.errstate(over="ignore", under="ignore"):
        values: NDArray[np.float32] = np.ldexp((words & _FRACTION).astype(np.float32), powers)
    values.view(np.uint32)[...] |= words & _SIGN
    return values


def ibm_fits(words: NDArray[np.uint32]) -> bool:
    """Tell whether float32 holds all of these IBM floats exactly."""
    exponents = words >> 24 & 127
    doubtful = words[(exponents < 33) | (exponents > 96)] & ~_SIGN
    powers = 4 * (doubtful >> 24).astype(np.int32) - _IBM_BIAS
    return np.array_equal(from_ibm(doubtful), np.ldexp((doubtful & _FRACTION) * 1.0, powers))


def _mask_ibm(words: NDArray[np.uint32], bits: NDArray[np.uint32], undo: bool) -> NDArray[Any]:
    """The fraction is foretold at the word's own exponent, so unnormalised ones cancel too."""
    stated = (bits >> 23 & 255).astype(np.int32)
    significand = bits & np.uint32(0x7FFFFF) | (stated > 0).astype(np.uint32) << 23
    scale = np.maximum(stated, 1) + (_IBM_BIAS - _IEEE_BIAS)
    normal = (scale + 3 >> 2) * (significand > 0)
    given = (words >> 24 & 127).astype(np.int32)
    other = (given + normal if undo else given - normal) & 127
    shift = 4 * (other if undo else given) - scale
    fraction = (significand >> np.clip(shift, 0, 24).astype(np.uint32)) * (shift >= 0)
    masked = (words ^ bits) & _SIGN | (words ^ fraction) & _FRACTION
    return np.asarray(masked | other.astype(np.uint32) << 24)


def _dtype(run: Run) -> np.dtype[Any]:
    kind = "u" if run.coding == Coding.IBM else KINDS[run.coding]
    return np.dtype(f"{'>' if run.big_endian else '<'}{kind}{4 if run.word == 3 else run.word}")
