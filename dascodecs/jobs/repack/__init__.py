"""Interrogator files into Zarr stores.

`job.repack` takes the `options`, and `stages` does the work on a `destination`: `known` sets aside
the files that are stored, `versions` deals with those that have changed, `order` sorts the rest,
and `plan` shares them out among stores. A `store_writer` then writes each, through the tasks in
`blocks` and `keep`. With ``overwrite``, `replace` does all that beside the old store. Files at a
URL or in a store come from one of the `supplies`, and `fetching` takes a few through at a time.
"""
