"""Putting source files into an archive, for `repack` and `watch`.

`loop` does the work on a `destination`, one batch of files after another. `batches` reads each
batch, `planning` decides what becomes of each file in it, and `writing` puts it there.
"""
