"""Interrogator files into Zarr stores.

`job.repack` takes the `options`, and `stages` does the work on a `destination`: `planning` decides
where each file goes, and `writing` puts it there. With ``overwrite``, `replace` does all that
beside the old store. Files at a URL or in a store come from one of the `supplies`, and `fetching`
takes a few through at a time.
"""
