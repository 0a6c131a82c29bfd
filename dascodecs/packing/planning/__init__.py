"""Where each file goes. No store is written here.

`known` sets aside the files that are stored, `versions` deals with those that have changed, `order`
sorts the rest, and `plan` shares them out among stores.
"""
