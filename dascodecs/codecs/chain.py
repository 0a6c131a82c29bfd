"""Chain: a codec put together from small components."""

from dataclasses import dataclass
from functools import lru_cache

from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.chain_spec import Component, Stages, parse, spell, stage_of
from dascodecs.codecs.frames import Method
from dascodecs.core.native import MAX_DIM

# No block has this many values, so a DIM of more streams does the same: nothing.
_WIDEST = stage_of(Component.DIM, MAX_DIM)


@dataclass(frozen=True)
class Chain(FrameCodec):
    """A custom codec, for records that no fixed codec fits. `dascodecs.synthesize` finds one.

    After Coplin, Yang, Poppe and Burtscher, "Increasing Telemetry Throughput Using Customized
    and Adaptive Data Compression". The frame records the chain, so any codec decodes it.

    Parameters
    ----------
    spec : str
        Up to 16 components and one cut, ``|``. Those before the cut work on the dtype's words,
        and those after it on bytes. The shufflers are ``BIT``, ``ROT1`` to ``ROT7``, ``DIMn``
        and ``SWP``; the predictors ``LVs`` and ``LVx``; ``NUL`` does nothing. The last component
        must be a reducer: ``ZE``, ``RLE``, or ``LZa1`` to ``LZc7``.

    Raises
    ------
    SpecError
        Points at the word that is wrong.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> x = np.arange(30000, dtype="i4").reshape(-1, 3)
    >>> frame = dascodecs.Chain("DIM3 LVs | DIM2 RLE LZa3").encode(x)
    >>> len(frame) < x.nbytes / 10, dascodecs.decode(frame).tobytes() == x.tobytes()
    (True, True)
    """

    codec_id = "dascodecs.Chain"
    _method = Method.CHAIN

    spec: str = "LVs BIT LVx | ZE"

    def __post_init__(self) -> None:
        object.__setattr__(self, "spec", spell(parse(self.spec)))

    @property
    def stages(self) -> Stages:
        """The components and the cut, as a frame records them."""
        return _stages(self.spec)

    def _options(self) -> tuple[int, ...]:
        return self.stages


@lru_cache(256)
def _stages(spec: str) -> Stages:
    return tuple(min(stage, _WIDEST) for stage in parse(spec))
