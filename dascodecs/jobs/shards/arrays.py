"""Filling the shards of one Zarr array from a dask array."""

import itertools
import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive.shared_shards.file import ShardFile
from dascodecs.archive.shared_shards.layouts import Layout
from dascodecs.archive.shared_shards.piece import Piece, Position, Target, make_piece
from dascodecs.archive.shared_shards.rounds import Submit, fill, sample_sizes
from dascodecs.jobs.shards.encoders import Encoder
from dascodecs.jobs.shards.graphs import Blocks
from dascodecs.jobs.shards.grids import aligned
from dascodecs.storage import Folder


@dataclass(frozen=True)
class _BlockWriter:
    """Turns a block into a `Piece` of the shard that holds it."""

    folder: Path
    key_of: Callable[[Position], str]
    grid: tuple[int, ...]
    slot: int
    encoder: Encoder
    edges: tuple[tuple[int, ...], ...]
    """Where the blocks begin along each axis, and where the last ends."""

    def target(self, shard: Position) -> Target:
        return Target(self.folder / self.key_of(shard), self.grid, self.slot)

    def write(self, block: Any, block_id: Position) -> Piece:
        start, stop = np.array([e[i : i + 2] for e, i in zip(self.edges, block_id, strict=True)]).T
        shard, corner = np.divmod(start // self.encoder.chunks, self.grid)

        def encode() -> tuple[dict[Position, bytes], None]:
            frames = self.encoder(block, tuple((stop - start).tolist()))
            return {tuple((corner + at).tolist()): frame for at, frame in frames.items()}, None

        return make_piece(self.target(tuple(shard.tolist())), encode)


def write_array(
    client: Client, array: da.Array, stored: Any, folder: Folder, layout: Layout
) -> list[ShardFile]:
    """Write the shards of the empty Zarr array `stored`, into `folder`."""
    if not array.size:
        return []
    array = aligned(array, stored.chunks, stored.shards)
    grid = tuple(map(ceil_div, stored.shards, stored.chunks))
    edges = tuple((0, *itertools.accumulate(blocks)) for blocks in array.chunks)
    key_of = stored.metadata.chunk_key_encoding.encode_chunk_key
    writer = _BlockWriter(folder.path, key_of, grid, 0, Encoder.of(stored), edges)

    def sample(numbers: Any) -> list[int]:
        return sample_sizes(client, _submitter(client, array, writer), numbers)

    chunk_bytes = math.prod(stored.chunks) * array.itemsize
    writer = replace(writer, slot=layout.slot_bytes(chunk_bytes, array.npartitions, sample))
    shards = list(itertools.product(*map(range, map(ceil_div, array.shape, stored.shards))))
    with folder.explained("write"):
        for parent in {writer.target(shard).path.parent for shard in shards}:
            parent.mkdir(parents=True, exist_ok=True)
        files = [ShardFile(writer.target(shard)) for shard in shards]
    fill(client, files, _submitter(client, array, writer), array.npartitions, int(array.nbytes))
    folder.sync(map(key_of, shards))
    return files


def _submitter(client: Client, array: da.Array, writer: _BlockWriter) -> Submit:
    # As a step of the graph, encoding is fused with making the block, which then never moves.
    pieces = array.map_blocks(
        writer.write,
        name=f"encode-{uuid.uuid4().hex}",
        meta=np.empty((0,) * array.ndim, object),
    )
    return Blocks(client, pieces).submit
