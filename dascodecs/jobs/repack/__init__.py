"""`repack`: interrogator files into Zarr stores. The work itself is that of `packing`."""
