"""Fast lossless codecs for distributed acoustic sensing and other sensor arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dascodecs.codecs import (
    BoundedError,
    ByteStreamSplit,
    Chain,
    LPCEntropy,
    LPCMark,
    XORLeadingZero,
    ZigZagPFor,
)
from dascodecs.codecs.frames import decode
from dascodecs.core.native import simd_path
from dascodecs.errors import (
    ClusterError,
    CorruptFrameError,
    DascodecsError,
    LimitError,
    MismatchError,
    OptionError,
    OutputBufferError,
    SourceError,
    SpecError,
    StoreError,
    StoreExistsError,
    TooNewError,
    TruncatedFrameError,
)

if TYPE_CHECKING:
    from dascodecs.adapters.xarray import encoding
    from dascodecs.jobs.archive import repack
    from dascodecs.jobs.synthesis import (
        AdaptiveChain,
        pareto_front,
        synthesize,
        synthesize_encoding,
    )

__version__ = "0.1.0"

__all__ = [
    "AdaptiveChain",
    "BoundedError",
    "ByteStreamSplit",
    "Chain",
    "ClusterError",
    "CorruptFrameError",
    "DascodecsError",
    "LPCEntropy",
    "LPCMark",
    "LimitError",
    "MismatchError",
    "OptionError",
    "OutputBufferError",
    "SourceError",
    "SpecError",
    "StoreError",
    "StoreExistsError",
    "TooNewError",
    "TruncatedFrameError",
    "XORLeadingZero",
    "ZigZagPFor",
    "decode",
    "encoding",
    "pareto_front",
    "repack",
    "simd_path",
    "synthesize",
    "synthesize_encoding",
]

# Loaded on first use, so that importing dascodecs loads only numpy and numcodecs.
_LAZY = {"encoding": "dascodecs.adapters.xarray", "repack": "dascodecs.jobs.archive"}
_LAZY |= dict.fromkeys(
    ("AdaptiveChain", "pareto_front", "synthesize", "synthesize_encoding"),
    "dascodecs.jobs.synthesis",
)


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'dascodecs' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
