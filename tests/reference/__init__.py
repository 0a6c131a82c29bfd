"""A slow decoder that follows docs/format.md and the pages it links, section by section.

It shares no code with dascodecs, so a frame that both decode alike shows that the documents are
complete. Keep it that way: when the two disagree, correct the document first.
"""

from tests.reference.container import decode
from tests.reference.fields import Refused

__all__ = ["Refused", "decode"]
