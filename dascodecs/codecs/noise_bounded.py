"""NoiseBounded: lossy, with an error that stays under each channel's own noise."""

import struct
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.codecs.arrays import as_array
from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.frames import Method
from dascodecs.codecs.lpc_entropy import LPCEntropy
from dascodecs.core import native

# In dB. Under the lowest, the error is about as strong as the recording.
_LOWEST_SNR, _HIGHEST_SNR = 6, 120
# The promise's 2 dB, and 1 more for an array that is not exactly one chunk.
_TOLERANCE_DB = 3
# Beside an error whose peak is 1, float32 cannot measure weaker powers.
_LEAST_POWER = 1e-30
# As in core/noise_bounded/.
_FEWEST_ROWS, _FEWEST_PADDING_WORDS, _OCTAVES = 512, 8, 6


def _is_rounded(array: NDArray[Any]) -> bool:
    is_real = array.dtype.kind in "iu" or (array.dtype.kind == "f" and array.itemsize in (4, 8))
    return is_real and array.size > 0 and array.ndim > 0 and len(array) >= _FEWEST_ROWS


def _rows_before_padding(samples: NDArray[Any]) -> int:
    """The number of rows, without those at the end that only repeat the last sample."""
    words = samples.view(f"u{samples.itemsize}")
    if (words[-1] != words[-1, -1]).any():
        return len(words)
    other_rows = np.flatnonzero((words != words[-1, -1]).any(axis=1))
    rows = int(other_rows[-1]) + 1 if other_rows.size else 0
    return rows if words[rows:].size >= _FEWEST_PADDING_WORDS else len(words)


def _octave_powers(samples: NDArray[np.float64]) -> NDArray[np.float32]:
    powers = np.empty((_OCTAVES, samples.shape[1]), np.float32)
    native.octave_powers(samples, powers)
    return powers


@dataclass(frozen=True)
class NoiseBounded(FrameCodec):
    """A **lossy** codec whose error hides under each channel's own noise. Time is the first axis.

    In each chunk, for every channel and for the difference of each two neighbours, in every
    octave from 1/128 of the sample rate up, the error's power is `snr` dB under the recording's,
    to within 2 dB, by Welch's method with segments of 256. The encoder measures that. Nothing is
    promised of lower frequencies, nor of a single sample's error.

    What cannot be judged or gains nothing is stored exactly: chunks of under 512 rows, dead
    channels, NaN, fill values, padding, quiet integers, and whatever is not a real number.

    Parameters
    ----------
    snr : float
        From 6 to 120, in dB. Each 6 dB more cost about one bit a sample.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> levels = np.logspace(-9, -3, 100)
    >>> x = (np.random.default_rng(0).normal(size=(2000, 100)) * levels).astype("f4")
    >>> frame = dascodecs.NoiseBounded(snr=30).encode(x)
    >>> error = dascodecs.decode(frame) - x
    >>> len(frame) < x.nbytes / 5, bool((error.std(axis=0) < levels / 25).all())
    (True, True)
    """

    codec_id = "dascodecs.NoiseBounded"
    lossless = False
    _method = Method.NOISE_BOUNDED

    snr: float = 30

    def _options(self) -> tuple[int, ...]:
        snr: object = self.snr
        if not isinstance(snr, Real) or not _LOWEST_SNR <= float(snr) <= _HIGHEST_SNR:
            raise ValueError(
                f"snr must be a number from {_LOWEST_SNR} to {_HIGHEST_SNR}, in dB, not {snr!r}"
            )
        object.__setattr__(self, "snr", float(snr))
        return struct.unpack("<2i", struct.pack("<d", snr))

    def encode(self, buf: Any) -> bytes:
        """Compress an array to a frame. Plain bytes are stored exactly."""
        # Bytes may be anything, such as the output of another codec.
        if isinstance(buf, bytes | bytearray | memoryview) or not _is_rounded(as_array(buf)):
            return LPCEntropy().encode(buf)
        return super().encode(buf)

    @property
    def promise(self) -> str:
        """What decoding gives back, in words."""
        return f"LOSSY, the error is {self.snr:g} dB under each channel's own spectrum"

    def reproduces(self, original: NDArray[Any], decoded: NDArray[Any]) -> bool:
        """Whether each channel of `decoded` keeps the promise, and NaN and padding are exact."""
        if super().reproduces(original, decoded):
            return True
        alike = (original.dtype, original.shape) == (decoded.dtype, decoded.shape)
        if not alike or not _is_rounded(original):
            return False
        before, after = (np.reshape(x, (len(x), -1)) for x in (original, decoded))
        rows = _rows_before_padding(before)
        if rows < _FEWEST_ROWS or not super().reproduces(before[rows:], after[rows:]):
            return False
        before, after = before[:rows], after[:rows]
        finite = np.isfinite(before)
        if not finite.all():
            if not super().reproduces(before[~finite], after[~finite]):
                return False
            before, after = np.where(finite, before, 0), np.where(finite, after, 0)
        return self._is_under_noise(before, after)

    def _is_under_noise(self, before: NDArray[Any], after: NDArray[Any]) -> bool:
        with np.errstate(all="ignore"):
            samples = np.array(before, np.float64, order="C")
            error = np.subtract(after, samples, order="C")
            peak = max(error.max(), -error.min())
            if not 0 < peak < np.inf:
                return bool(peak == 0)
            samples /= peak
            error /= peak
            most = _octave_powers(samples) * 10 ** ((_TOLERANCE_DB - self.snr) / 10)
            # A huge fill value makes `most` NaN, which sets no limit.
            return not (_octave_powers(error) > most + _LEAST_POWER).any()
