"""LPCEntropy: prediction along every axis, then an entropy coder."""

from dataclasses import dataclass

from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.frames import Method


@dataclass(frozen=True)
class LPCEntropy(FrameCodec):
    """The smallest codec, for integers and floats.

    It predicts each sample from neighbouring channels and from earlier times, and codes what is
    left given the channel's local noise level. Floats that are really counts are coded as counts.

    Parameters
    ----------
    level : int
        From 1 to 4. Level 1 uses short filters, which also decode faster. Levels 3 and 4
        encode each chunk several ways and keep the smallest.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> counts = np.random.default_rng(0).integers(-9, 10, (1000, 100)).cumsum(axis=1)
    >>> x = counts.astype("f4") * np.float32(0.37)
    >>> frame = dascodecs.LPCEntropy().encode(x)
    >>> len(frame) < x.nbytes / 6, dascodecs.decode(frame).tobytes() == x.tobytes()
    (True, True)
    """

    codec_id = "dascodecs.LPCEntropy"
    _method = Method.LPC_ENTROPY

    level: int = 2

    def _options(self) -> tuple[int, ...]:
        return (self._integer("level", 1, 4),)
