"""Undoing one flipped bit in a frame, which its CRC-32C locates.

This is the last hope for a manifest that has no sound copy, as those of store format 1 have none.
"""

from dascodecs.core import native

_POLYNOMIAL = 0x82F63B78
# Beyond this the search takes many seconds, and damage of another kind may pass for one bit.
_LARGEST_FRAME = 4 << 20


def without_flipped_bit(frame: bytes) -> bytes | None:
    """The frame with the one bit flipped that makes its checksum hold, if there is such a bit."""
    if not 4 < len(frame) <= _LARGEST_FRAME:
        return None
    difference = native.crc32c(frame[:-4]) ^ int.from_bytes(frame[-4:], "little")
    # What flipping each bit does to that difference, from the frame's last bit back to its first.
    effect = 1 << 31
    for bit in reversed(range(8 * len(frame) if difference else 0)):
        if effect == difference:
            mended = bytearray(frame)
            mended[bit // 8] ^= 1 << bit % 8
            return bytes(mended)
        effect = effect >> 1 ^ _POLYNOMIAL if effect & 1 else effect >> 1
    return None
