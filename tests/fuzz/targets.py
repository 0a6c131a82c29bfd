"""What is fuzzed, by name."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dascodecs.codecs.frames import Method
from tests.fuzz import frames, layouts, objects, sources, stores

# Inputs that once showed a fault, in a folder for each target.
FOUND = Path(__file__).with_name("found")
_EDITS = 1 + 4 * stores.EDIT.size


class Target(NamedTuple):
    run: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]
    longest: int = 8192


def _decoder(*methods):
    return Target(partial(frames.decoder, methods=methods), partial(frames.golden_frames, methods))


def _store(edited):
    return Target(partial(stores.store_records, edited=edited), stores.store_seeds, _EDITS)


TARGETS = {
    "ZigZagPFor": _decoder(Method.ZIGZAG_PFOR),
    "ByteStreamSplit": _decoder(Method.BARE_STREAMS, Method.SPLIT_BLOCKS),
    "XORLeadingZero": _decoder(Method.XOR_LEADING_ZERO),
    "LPCMark": _decoder(Method.LPC_MARK),
    "LPCEntropy": _decoder(Method.LPC_ENTROPY, Method.LPC_GAINS, Method.LPC_DECIMALS),
    "FastLPC": _decoder(Method.FAST_LPC),
    "BoundedError": _decoder(Method.BOUNDED_ERROR),
    "NoiseBounded": _decoder(Method.NOISE_BOUNDED),
    "Chain": _decoder(Method.CHAIN),
    "header": _decoder(Method.RAW),
    "encoders": Target(frames.encoder, frames.encoder_seeds),
    "FastLPC-encoder": Target(frames.fast_encoder, frames.fast_encoder_seeds, 1024),
    "NoiseBounded-encoder": Target(frames.noise_encoder, frames.noise_encoder_seeds, 256),
    "hdf5": Target(frames.hdf5_filter, frames.hdf5_seeds),
    "chain-parser": Target(frames.chain_parser, frames.chain_seeds, 256),
    "stores": _store(stores.edited_store),
    "stores-2": _store(stores.edited_records),
    "stores-masked": _store(partial(stores.edited_store, names=stores.NAMES_MASKED)),
    "journal": Target(objects.journal_records, lambda: stores.store_seeds()[:12], _EDITS),
    "tiles": Target(objects.overview_tile, objects.tile_seeds, 1024),
    "shard": Target(objects.shard_index, objects.shard_seeds, 2048),
    "zip": Target(objects.zip_file, objects.zip_seeds, 1024),
    "listing": Target(objects.web_listing, objects.listing_seeds, 256),
    "layouts": Target(layouts.hdf5_layout, layouts.layout_seeds, _EDITS),
    "steim": Target(sources.steim_frames, sources.steim_seeds, 512),
    "text": Target(sources.text_fields, sources.text_seeds, 128),
    "runs": Target(sources.runs_table, sources.runs_seeds, 256),
    **{
        name: Target(partial(sources.source_file, name), seeds)
        for name, seeds in sources.SEEDS.items()
    },
}
