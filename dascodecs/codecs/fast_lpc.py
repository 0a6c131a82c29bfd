"""FastLPC: prediction along every axis, then prefix codes that decode in vector registers."""

from dataclasses import dataclass

from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.frames import Method


@dataclass(frozen=True)
class FastLPC(FrameCodec):
    """Nearly as small as LPCEntropy and several times as fast, for integers and floats.

    It predicts each sample from neighbouring channels and from earlier times in 16-bit
    arithmetic, and gives each stretch of a channel the prefix code that suits its noise. Where
    that would do badly, as under about two bits a sample, it codes as LPCEntropy does, at that
    codec's speed.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> x = np.random.default_rng(0).integers(-9, 10, (1000, 100)).cumsum(axis=1).astype("i2")
    >>> frame = dascodecs.FastLPC().encode(x)
    >>> len(frame) < x.nbytes / 3, dascodecs.decode(frame).tobytes() == x.tobytes()
    (True, True)
    """

    codec_id = "dascodecs.FastLPC"
    _method = Method.FAST_LPC

    def _options(self) -> tuple[int, ...]:
        return ()
