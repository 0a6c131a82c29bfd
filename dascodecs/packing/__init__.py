"""Putting source files into an archive, for `repack` and `watch`.

`stages` does the work on a `destination`: `planning` decides where each file goes, and `writing`
puts it there.
"""
