"""Our store format, as docs/format-store.md specifies it, with its one writer and one reader.

`manifest` says what a store holds, and `documents` makes Zarr's `metadata` from it. `grid` says
where each chunk is, `encode` makes one, and `reader` decodes it. `rebuild` puts a file together
from its samples and its `kept` object. `folder` and `catalog` treat many stores as one.

None of it goes through zarr-python, which reads a missing chunk as zeros, and cannot publish
several arrays in one step.
"""
