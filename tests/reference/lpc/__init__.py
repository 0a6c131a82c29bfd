"""format-lpc.md."""

from tests.reference.lpc.nodes import FAST_TAG, GAIN_TAGS, STEPS_TAG, decode, decode_matrix

__all__ = ["FAST_TAG", "GAIN_TAGS", "STEPS_TAG", "decode", "decode_matrix"]
