"""Rows into Zarr stores as they are acquired.

`writer` is the caller's side, `buffers` the hand-over to a background thread, and `stores`
the store or the stores to which that thread appends. `ingest` feeds writers from pipes and sockets.
"""
