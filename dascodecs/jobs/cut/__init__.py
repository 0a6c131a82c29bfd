"""A span of a store as a file to hand on: `job` selects it, and one module writes each format."""

from dascodecs.jobs.cut.job import CutReport, cut

__all__ = ["CutReport", "cut"]
