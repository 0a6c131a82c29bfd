"""A shard as the client keeps track of it: the space given out, and the index."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from dascodecs.adapters.shard import ABSENT, empty_index, index_bytes
from dascodecs.archive.shared_shards.piece import Position, Span, Target, opened
from dascodecs.errors import OptionError
from dascodecs.system.files import disk_bytes, sync_descriptor, write_at


class ShardFile:
    """Creates the file. After the slots comes the overflow area, which is all of a dense shard."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.chunks = self.overflows = self.logical_bytes = self.disk_bytes = 0
        self._index = empty_index(target.grid)
        self._free = math.prod(target.grid) * target.slot
        self._end = 0
        target.path.touch(exist_ok=False)

    def reserve(
        self, sizes: Mapping[Position, int], earlier: Mapping[Position, Span]
    ) -> dict[Position, Span]:
        """Place chunks back to back. One that is made again keeps its place if it is as long."""
        spans = {}
        for position, size in sizes.items():
            if position in earlier and earlier[position][1] == size:
                spans[position] = earlier[position]
            else:
                spans[position] = self._free, size
                self._free += size
        return spans

    def record(self, in_slots: Mapping[Position, Span], reserved: Mapping[Position, Span]) -> None:
        """Enter chunks that are on the disk."""
        for position, span in (*in_slots.items(), *reserved.items()):
            if self._index[position][0] != ABSENT:
                raise OptionError(f"two tasks gave the chunk at {position}")
            self._index[position] = span
            self._end = max(self._end, sum(span))
        self.chunks += len(in_slots) + len(reserved)
        self.overflows += len(reserved) if self.target.slot else 0

    def finish(self) -> None:
        """Write the index."""
        index = index_bytes(self._index)
        self.logical_bytes = self._end + len(index)
        with opened(self.target.path) as descriptor:
            write_at(descriptor, index, self._end)
            # Readers find the index from the end, and an abandoned attempt may have gone further.
            os.ftruncate(descriptor, self.logical_bytes)
            sync_descriptor(descriptor)
            self.disk_bytes = disk_bytes(os.fstat(descriptor))


@dataclass(frozen=True)
class ShardReport:
    """What was written. The figures cover the shards, and no metadata or unsharded variable.

    Attributes
    ----------
    path : Path
        The store, or the one shard.
    layout : str
        "dense", "sparse" or "hybrid".
    files, chunks : int
        The number of shards, and of chunks in them.
    raw_bytes : int
        The size of the data uncompressed.
    logical_bytes : int
        The length of the shards, holes included, as ``ls -l`` gives it.
    disk_bytes : int
        The space that they take, as ``du`` gives it.
    overflows : int
        The number of chunks that outgrew their slots; 0 for "dense", which has none.
    """

    path: Path
    layout: str
    files: int
    chunks: int
    raw_bytes: int
    logical_bytes: int
    disk_bytes: int
    overflows: int

    @classmethod
    def of(cls, path: Path, layout: str, raw_bytes: int, files: Sequence[ShardFile]) -> Self:
        """Add up finished shards."""
        return cls(
            path,
            layout,
            files=len(files),
            chunks=sum(file.chunks for file in files),
            raw_bytes=raw_bytes,
            logical_bytes=sum(file.logical_bytes for file in files),
            disk_bytes=sum(file.disk_bytes for file in files),
            overflows=sum(file.overflows for file in files),
        )
