"""Many workers writing one Zarr shard at once.

`write_shard` makes one file from tasks that encode chunks; `write_shards` makes a store from a dask
array or a Dataset. Both hand `piece.Piece` futures to `rounds.fill`.
"""

from dascodecs.adapters.shard import LAYOUTS
from dascodecs.archive.shared_shards.file import ShardReport
from dascodecs.archive.shared_shards.tasks import write_shard
from dascodecs.jobs.shards.job import write_shards

__all__ = ["LAYOUTS", "ShardReport", "write_shard", "write_shards"]
