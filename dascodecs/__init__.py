"""Fast lossless codecs for distributed acoustic sensing and other sensor arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dascodecs.codecs import (
    BoundedError,
    ByteStreamSplit,
    Chain,
    FastLPC,
    LPCEntropy,
    LPCMark,
    NoiseBounded,
    XORLeadingZero,
    ZigZagPFor,
)
from dascodecs.codecs.frames import decode
from dascodecs.core.native import simd_path
from dascodecs.errors import (
    ClusterError,
    CorruptFrameError,
    DamagedStoreError,
    DascodecsError,
    DascodecsWarning,
    LimitError,
    MismatchError,
    OptionError,
    OutputBufferError,
    RestoreError,
    SourceError,
    SpecError,
    StoreError,
    StoreExistsError,
    TooNewError,
    TruncatedFrameError,
    UnfinishedStoreError,
    UnreadableError,
)

if TYPE_CHECKING:
    from dascodecs.adapters.xarray import encoding
    from dascodecs.jobs.add_overview import add_overview
    from dascodecs.jobs.cut import cut
    from dascodecs.jobs.repack.job import repack
    from dascodecs.jobs.repair import repair
    from dascodecs.jobs.restore import restore
    from dascodecs.jobs.shards import write_shards
    from dascodecs.jobs.stream.writer import StreamWriter
    from dascodecs.jobs.synthesis import (
        AdaptiveChain,
        pareto_front,
        synthesize,
        synthesize_encoding,
    )
    from dascodecs.jobs.verify import verify
    from dascodecs.jobs.watch import watch
    from dascodecs.plugins.open_spool import open_spool
    from dascodecs.reading.open_archive import open_archive
    from dascodecs.reading.open_overview import open_overview

__version__ = "0.2.0"

__all__ = [
    "AdaptiveChain",
    "BoundedError",
    "ByteStreamSplit",
    "Chain",
    "ClusterError",
    "CorruptFrameError",
    "DamagedStoreError",
    "DascodecsError",
    "DascodecsWarning",
    "FastLPC",
    "LPCEntropy",
    "LPCMark",
    "LimitError",
    "MismatchError",
    "NoiseBounded",
    "OptionError",
    "OutputBufferError",
    "RestoreError",
    "SourceError",
    "SpecError",
    "StoreError",
    "StoreExistsError",
    "StreamWriter",
    "TooNewError",
    "TruncatedFrameError",
    "UnfinishedStoreError",
    "UnreadableError",
    "XORLeadingZero",
    "ZigZagPFor",
    "add_overview",
    "cut",
    "decode",
    "encoding",
    "open_archive",
    "open_overview",
    "open_spool",
    "pareto_front",
    "repack",
    "repair",
    "restore",
    "simd_path",
    "synthesize",
    "synthesize_encoding",
    "verify",
    "watch",
    "write_shards",
]

# Loaded on first use, so that importing dascodecs loads only numpy and numcodecs.
_LAZY = {
    "AdaptiveChain": "dascodecs.jobs.synthesis",
    "StreamWriter": "dascodecs.jobs.stream.writer",
    "add_overview": "dascodecs.jobs.add_overview",
    "cut": "dascodecs.jobs.cut",
    "encoding": "dascodecs.adapters.xarray",
    "open_archive": "dascodecs.reading.open_archive",
    "open_overview": "dascodecs.reading.open_overview",
    "open_spool": "dascodecs.plugins.open_spool",
    "pareto_front": "dascodecs.jobs.synthesis",
    "repack": "dascodecs.jobs.repack.job",
    "repair": "dascodecs.jobs.repair",
    "restore": "dascodecs.jobs.restore",
    "synthesize": "dascodecs.jobs.synthesis",
    "synthesize_encoding": "dascodecs.jobs.synthesis",
    "verify": "dascodecs.jobs.verify",
    "watch": "dascodecs.jobs.watch",
    "write_shards": "dascodecs.jobs.shards",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'dascodecs' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
