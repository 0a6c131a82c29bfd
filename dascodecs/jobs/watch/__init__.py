"""Repacking the files that an interrogator drops, one by one, as each is complete."""

from dascodecs.jobs.watch.job import watch

__all__ = ["watch"]
