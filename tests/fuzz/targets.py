"""What is fuzzed, by name."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dascodecs.codecs.frames import Method
from tests.fuzz import frames, sources, stores

# Inputs that once showed a fault, in a folder for each target.
FOUND = Path(__file__).with_name("found")


class Target(NamedTuple):
    run: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]
    longest: int = 8192


def _decoder(*methods):
    return Target(partial(frames.decoder, methods=methods), partial(frames.golden_frames, methods))


TARGETS = {
    "ZigZagPFor": _decoder(Method.ZIGZAG_PFOR),
    "ByteStreamSplit": _decoder(Method.BARE_STREAMS, Method.SPLIT_BLOCKS),
    "XORLeadingZero": _decoder(Method.XOR_LEADING_ZERO),
    "LPCMark": _decoder(Method.LPC_MARK),
    "LPCEntropy": _decoder(Method.LPC_ENTROPY, Method.LPC_GAINS),
    "FastLPC": _decoder(Method.FAST_LPC),
    "BoundedError": _decoder(Method.BOUNDED_ERROR),
    "Chain": _decoder(Method.CHAIN),
    "header": _decoder(Method.RAW),
    "encoders": Target(frames.encoder, frames.encoder_seeds),
    "FastLPC-encoder": Target(frames.fast_encoder, frames.fast_encoder_seeds, 1024),
    "hdf5": Target(frames.hdf5_filter, frames.hdf5_seeds),
    "chain-parser": Target(frames.chain_parser, frames.chain_seeds, 256),
    "stores": Target(stores.store_records, stores.store_seeds, 1 + 4 * stores.EDIT.size),
    "stores-2": Target(
        partial(stores.store_records, edited=stores.edited_records),
        stores.store_seeds,
        1 + 4 * stores.EDIT.size,
    ),
    "runs": Target(sources.runs_table, sources.runs_seeds, 256),
    **{
        name: Target(partial(sources.source_file, name), seeds)
        for name, seeds in sources.SEEDS.items()
    },
}
