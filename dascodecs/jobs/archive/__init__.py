"""Interrogator files into one Zarr store.

The stages, in order: `discover` lists the files, `hdf5` describes each as a `source.Source`,
`plan` cuts their rows into blocks, `write` encodes one block on a worker, and `store` owns
what is at the destination. `job` runs them.
"""

from dascodecs.jobs.archive.job import RepackReport, repack

__all__ = ["RepackReport", "repack"]
