"""Carrying out a plan.

`write` runs the tasks of all the stores of a job, and a `store_writer` commits each store. `tasks`
lists a store's tasks: one of `keep` for each file, and one of `blocks` for each block. `one_pass`
lets the two kinds share one reading of a file.
"""
