"""What all codecs share: the numcodecs interface, over frozen dataclasses of options."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numcodecs.abc import Codec
from numpy.typing import NDArray

from dascodecs.codecs import frames
from dascodecs.codecs.arrays import as_array, flat_bytes, layout_of, opaque
from dascodecs.core import native

if TYPE_CHECKING:
    from dascodecs.adapters.zarr3 import Serializer

AUTO = -1
"""The core's code for an option that the encoder chooses per chunk."""


def choice(name: str, value: object, codes: Mapping[str, int]) -> int:
    """The core's code for a named option."""
    if not isinstance(value, str) or value not in codes:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, codes))}, not {value!r}")
    return codes[value]


def flag(name: str, value: object) -> bool:
    """An option that must be True or False."""
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return value


@dataclass(frozen=True)
class FrameCodec(Codec):  # type: ignore[misc]
    """A numcodecs codec that writes dascodecs frames. Instances are immutable and re-entrant."""

    codec_id: ClassVar[str]
    lossless: ClassVar[bool] = True
    # False if it follows memory order, and so does best with each channel's samples together.
    reads_rows: ClassVar[bool] = True
    _method: ClassVar[frames.Method]

    def __post_init__(self) -> None:
        self._options()

    def _options(self) -> tuple[int, ...]:
        """The options as the core takes them. Raises ValueError for a bad one."""
        raise NotImplementedError

    def _integer(self, name: str, low: int, high: int) -> int:
        """An option that must be an integer in a range. It is kept as an int, for JSON's sake."""
        value = getattr(self, name)
        if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
            raise ValueError(f"{name} must be an integer from {low} to {high}, not {value!r}")
        object.__setattr__(self, name, int(value))
        return int(value)

    def encode(self, buf: Any) -> bytes:
        """Compress an array of any fixed-size dtype, shape and layout, or bytes, to a frame."""
        array = as_array(buf)
        return native.encode(layout_of(array), flat_bytes(array), self._method, self._options())

    def decode(self, buf: Any, out: Any = None) -> NDArray[Any]:
        """Decode any frame; see `dascodecs.decode`."""
        return frames.decode(buf, out)

    @property
    def promise(self) -> str:
        """What decoding gives back, in words."""
        return "lossless"

    def reproduces(self, original: NDArray[Any], decoded: NDArray[Any]) -> bool:
        """Whether `decoded` is what this codec promises for `original`: here, the same bits."""
        if (original.dtype, original.shape) != (decoded.dtype, decoded.shape):
            return False
        order: Any = "F" if original.flags.f_contiguous else "C"
        a, b = (flat_bytes(np.asarray(opaque(x), order=order)) for x in (original, decoded))
        return native.same_bytes(a, b)

    def get_config(self) -> dict[str, Any]:
        """The id and the options, as JSON values."""
        return {"id": self.codec_id} | asdict(self)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """The inverse of `get_config`; the id may be left out."""
        return cls(**{name: value for name, value in config.items() if name != "id"})

    def serializer(self) -> "Serializer":
        """This codec for Zarr format 3: pass it as ``serializer=``, with ``compressors=None``."""
        # The one upward import: the interface puts this method here, and zarr loads slowly.
        from dascodecs.adapters.zarr3 import Serializer

        return Serializer(self)
