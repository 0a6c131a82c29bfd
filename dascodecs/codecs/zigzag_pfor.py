"""ZigZagPFor: differences, sign removal and bit packing."""

from dataclasses import dataclass
from typing import Literal, Self

from dascodecs.codecs.base import AUTO, FrameCodec, choice
from dascodecs.codecs.frames import Method

_PREDICTIONS = {"auto": AUTO, "none": 0, "time": 1, "channels": 2, "both": 3}
_GROUPINGS = {"auto": AUTO, "time": 0, "channels": 1, "patched": 2}
_SIGNS = {"zigzag": 0, "abs": 1}


@dataclass(frozen=True)
class ZigZagPFor(FrameCodec):
    """The fastest codec, for integers of 8 to 64 bits.

    After Dong et al., "Real-time and post-hoc compression for data from Distributed Acoustic
    Sensing", Computers & Geosciences, 2022, doi:10.1016/j.cageo.2022.105181. `published` gives
    their method; the default adds prediction and shorter groups.

    Parameters
    ----------
    predict : {"auto", "none", "time", "channels", "both"}
        Which neighbours to subtract. Time is the first axis. "auto" tries each on a sample of
        every chunk.
    groups : {"auto", "time", "channels", "patched"}
        Which values share a bit width: 16 along time, 16 across channels, or 256 in memory
        order with the widest patched in as exceptions.
    sign : {"zigzag", "abs"}
        "abs" stores magnitudes and a bitmap of signs, and needs patched groups.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> x = np.arange(60000, dtype="i4").reshape(600, 100)
    >>> frame = dascodecs.ZigZagPFor().encode(x)
    >>> len(frame) < x.nbytes / 10, dascodecs.decode(frame).tobytes() == x.tobytes()
    (True, True)
    """

    codec_id = "dascodecs.ZigZagPFor"
    _method = Method.ZIGZAG_PFOR

    predict: Literal["auto", "none", "time", "channels", "both"] = "auto"
    groups: Literal["auto", "time", "channels", "patched"] = "auto"
    sign: Literal["zigzag", "abs"] = "zigzag"

    @classmethod
    def published(cls, sign: Literal["zigzag", "abs"] = "zigzag") -> Self:
        """The method of the paper: no prediction, and patched groups of 256."""
        return cls(predict="none", groups="patched", sign=sign)

    def _options(self) -> tuple[int, ...]:
        if self.sign == "abs" and self.groups in ("time", "channels"):
            raise ValueError(f"sign='abs' needs groups='patched', not {self.groups!r}")
        return (
            choice("predict", self.predict, _PREDICTIONS),
            choice("groups", self.groups, _GROUPINGS),
            choice("sign", self.sign, _SIGNS),
        )
