"""Searching for the chain that suits some data."""

from dascodecs.jobs.synthesis.adaptive import AdaptiveChain
from dascodecs.jobs.synthesis.job import Tradeoff, pareto_front, synthesize
from dascodecs.jobs.synthesis.packet import synthesize_encoding

__all__ = ["AdaptiveChain", "Tradeoff", "pareto_front", "synthesize", "synthesize_encoding"]
