"""Rewriting HDF5 files as HDF5 files whose large datasets use the filter."""

from dascodecs.jobs.hdf5_copy.convert import Output
from dascodecs.jobs.hdf5_copy.job import RefilterReport, refilter

__all__ = ["Output", "RefilterReport", "refilter"]
