"""format-lpc.md."""

from tests.reference.lpc.nodes import (
    DECIMALS_TAG,
    FAST_TAG,
    GAIN_TAGS,
    STEPS_TAG,
    decode,
    decode_matrix,
)

__all__ = ["DECIMALS_TAG", "FAST_TAG", "GAIN_TAGS", "STEPS_TAG", "decode", "decode_matrix"]
