"""Other people's files: where their samples lie, and when and where they were recorded.

`scan` describes a file as a `model.Source`, by the module of its format; `contract` says what each
such module does. The layouts of HDF5 files are in `hdf5_layouts`. `vendor` asks DASCore about the
rest. Samples are always read as they are stored.
"""
