"""Mending a store, from its original files, from a second copy, or from itself.

Nothing sound is replaced except by what a digest, or an original with the right hash, shows to be
right. Objects are mended before the records that name them, so it can be stopped at any moment.
"""

from dascodecs.jobs.repair.job import RepairReport, repair

__all__ = ["RepairReport", "repair"]
