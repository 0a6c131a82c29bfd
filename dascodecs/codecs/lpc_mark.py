"""LPCMark: linear prediction, bit planes and mark coding."""

from dataclasses import dataclass
from typing import Self

from dascodecs.codecs.base import AUTO, FrameCodec, flag
from dascodecs.codecs.frames import Method


@dataclass(frozen=True)
class LPCMark(FrameCodec):
    """A codec for integer waveforms, between ZigZagPFor and LPCEntropy in size and speed.

    After Cai, Qiao, Ju and Che, "Lossless Compression Method for Acoustic Waveform Data Based on
    Linear Prediction and Bit-recombination Mark Coding", 2013. `published` gives their method.

    Parameters
    ----------
    order : int, optional
        From 1 to 32: every channel gets its own filter of this order along time. By default the
        orders, and which channels share a filter, are chosen per chunk.
    across_channels : bool
        First predict each channel from those before it.
    drop_empty_planes : bool
        Leave out the bit planes above a block's largest residual.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> x = (9000 * np.sin(np.arange(100000) / 7)).astype("i2")
    >>> frame = dascodecs.LPCMark().encode(x)
    >>> len(frame) < x.nbytes / 3, dascodecs.decode(frame).tobytes() == x.tobytes()
    (True, True)
    """

    codec_id = "dascodecs.LPCMark"
    _method = Method.LPC_MARK

    order: int | None = None
    across_channels: bool = True
    drop_empty_planes: bool = True

    @classmethod
    def published(cls, order: int = 8) -> Self:
        """The method of the paper: prediction along time only, and every bit plane."""
        return cls(order, across_channels=False, drop_empty_planes=False)

    def _options(self) -> tuple[int, ...]:
        return (
            AUTO if self.order is None else self._integer("order", 1, 32),
            flag("across_channels", self.across_channels),
            flag("drop_empty_planes", self.drop_empty_planes),
        )
