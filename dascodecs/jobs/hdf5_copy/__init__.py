"""Rewriting HDF5 files as HDF5 files whose large datasets use the filter."""

from dascodecs.jobs.hdf5_copy.job import RefilterReport, refilter
from dascodecs.jobs.hdf5_copy.placing import Output

__all__ = ["Output", "RefilterReport", "refilter"]
