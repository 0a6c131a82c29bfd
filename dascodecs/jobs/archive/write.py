"""The task that runs on a worker: read one block, encode it, check it, store it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.adapters.shard import shard_parts
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import MismatchError
from dascodecs.jobs.archive.plan import Block, Layout
from dascodecs.jobs.archive.store import Store


@dataclass(frozen=True)
class Written:
    """The bytes of samples that a task read, and the size of each object it stored, by key."""

    sample_bytes: int
    objects: dict[str, int]


def write_block(store: Store, layout: Layout, codec: FrameCodec, block: Block) -> Written:
    """Store one block. Running it again, even at the same time, is harmless.

    The frames go to the store without passing through zarr, which could not write to an array
    whose metadata is withheld until the end.
    """
    height, width = layout.chunks
    rows, channels = block.rows.stop - block.rows.start, block.channels.stop - block.channels.start
    grid = ceil_div(rows, height), ceil_div(channels, width)
    # Zarr stores edge chunks whole, so the block is padded.
    samples = np.zeros((grid[0] * height, grid[1] * width), layout.dtype)
    for piece in block.pieces:
        piece.source.read_into(samples, piece.at, piece.rows, block.channels)

    frames: dict[tuple[int, ...], bytes] = {}
    for i, j in np.ndindex(grid):
        chunk = samples[i * height : (i + 1) * height, j * width : (j + 1) * width]
        frames[i, j] = _checked_frame(codec, np.ascontiguousarray(chunk), block)

    row, column = block.position
    down, across = layout.block[0] // height, layout.block[1] // width
    if layout.zarr_format == 3:
        objects = {store.key(row, column): shard_parts(frames, (down, across))}
    else:
        objects = {
            store.key(row * down + i, column * across + j): [frame]
            for (i, j), frame in frames.items()
        }
    sizes = {key: store.put(key, parts) for key, parts in objects.items()}
    return Written(rows * channels * layout.dtype.itemsize, sizes)


def _checked_frame(codec: FrameCodec, chunk: NDArray[Any], block: Block) -> bytes:
    frame: bytes = codec.encode(chunk)
    if not codec.reproduces(chunk, codec.decode(frame)):
        raise MismatchError(
            f"{codec.codec_id} did not give back a chunk in rows {block.rows.start} to "
            f"{block.rows.stop}, from {block.pieces[0].source.path} on; keep the source files"
        )
    return frame
