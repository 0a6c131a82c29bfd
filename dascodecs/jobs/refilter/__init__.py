"""Rewriting HDF5 files as HDF5 files whose large datasets use the filter."""

from dascodecs.jobs.refilter.convert import Output
from dascodecs.jobs.refilter.job import RefilterReport, refilter

__all__ = ["Output", "RefilterReport", "refilter"]
