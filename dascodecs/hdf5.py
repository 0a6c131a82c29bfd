"""The HDF5 filter. After ``import dascodecs.hdf5``, h5py reads and writes filtered datasets."""

from dascodecs.adapters.hdf5 import FILTER_ID, filter_options, plugin_path

__all__ = ["FILTER_ID", "filter_options", "plugin_path"]
