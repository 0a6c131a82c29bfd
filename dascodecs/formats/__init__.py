"""Interrogator files: which there are, where their samples lie, and when they were recorded.

`discover` lists the files, and `scan` describes each as a `model.Source`. Samples are found by
`hdf5`, `tdms` or `binary`, and always read as they are stored. `vendor` asks DASCore for
coordinates and units, and `stamps` reads the times that a file holds for each row.
"""
