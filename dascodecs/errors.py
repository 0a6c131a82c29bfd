"""The exceptions that dascodecs raises."""


class DascodecsError(Exception):
    """Base of every error that dascodecs raises about data."""


class CorruptFrameError(DascodecsError, ValueError):
    """The bytes are not a frame, or were changed after they were written."""


class TruncatedFrameError(DascodecsError, ValueError):
    """The frame ends early."""


class TooNewError(DascodecsError, ValueError):
    """The data is intact, but only a newer dascodecs can read it."""


class LimitError(DascodecsError, ValueError):
    """An array or a frame is larger than a stated limit."""


class OutputBufferError(DascodecsError, ValueError):
    """The buffer passed as ``out=`` cannot take the decoded array."""
