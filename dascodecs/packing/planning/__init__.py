"""What becomes of each file. No store is written here.

`plan` decides it, and `refusals` are its reasons against a file. `known` sets aside the files that
are stored, `versions` compares those that have changed, `order` sorts the rest, and `placement`
shares them out among stores, each of which has a `store_plan`.
"""
