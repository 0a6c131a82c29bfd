"""Interrogator files into Zarr stores, and back.

`job` runs a repack: `known` sets aside the files that are already stored, `order` sorts the
rest, `plan` shares them out among stores, and a `session` writes each store through the tasks in
`blocks` and `keep`. The `manifest` records the result, and `rebuild` turns it back into files
for `verify` and `restore`.
"""
