"""The folder for ``HDF5_PLUGIN_PATH``. HDF5 loads every ``lib*.so`` in it, so it holds one."""
