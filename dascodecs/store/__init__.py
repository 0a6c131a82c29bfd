"""The Zarr store that repacking and streaming both write: samples with their coordinates.

`location` holds the bytes, `grid` says where each chunk is, `metadata` writes and reads Zarr's
documents, `reader` decodes chunks, and `dataset` is `open_archive`.

None of it goes through zarr-python, which reads a missing chunk as zeros, and cannot publish
several arrays in one step.
"""
