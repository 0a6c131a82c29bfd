"""The executor: tasks on threads or on a dask cluster. Nothing here knows of DAS.

A job's tasks go through `runner.Runner`, which chooses between the two. `pools` has the only
threads: one pool for the processor, and one for I/O. `spread` lends idle cores to a single task.
"""
