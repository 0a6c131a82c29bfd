"""Proving that a store is whole, and that it can give a folder back."""

from dascodecs.jobs.verify.job import verify
from dascodecs.jobs.verify.report import Problem, VerifyReport

__all__ = ["Problem", "VerifyReport", "verify"]
