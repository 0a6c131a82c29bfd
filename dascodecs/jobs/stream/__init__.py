"""Rows into Zarr stores as they are acquired.

`writer` is the caller's side, `buffers` the hand-over to a background thread, and `appender`
what that thread does to a store, with the threads of `pools`.
`ingest` feeds writers from pipes and sockets.
"""
