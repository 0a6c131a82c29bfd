"""The codecs as Zarr and xarray want them."""
