"""What lets other programs open a store: `dascore`, `xarray` and `xdas`.

Each module imports the program that it serves, and is loaded by that program or by the user.
"""
