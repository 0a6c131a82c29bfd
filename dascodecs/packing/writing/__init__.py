"""Carrying out a plan.

A `store_writer` writes each store, through the tasks in `blocks` and `keep`, which `one_pass` lets
share one reading of a file.
"""
