"""The exceptions that dascodecs raises, and its warnings."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dascodecs.notes import Note
from dascodecs.redaction import without_secrets


class DascodecsError(Exception):
    """Base of every error that dascodecs raises about data. No URL in it shows its secrets."""

    def __init__(self, *arguments: object) -> None:
        shown = [without_secrets(text) if isinstance(text, str) else text for text in arguments]
        super().__init__(*shown)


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


class OptionError(DascodecsError, ValueError):
    """The options cannot be used together, or not with this data."""


class SpecError(OptionError):
    """The text of a chain is not valid. The message points at the word that is wrong."""


class SourceError(DascodecsError, ValueError):
    """A source file is missing, unreadable, or does not match the others.

    Attributes
    ----------
    path : Path or None
        The file, where the error is about one.
    reason : str or Note
        What is wrong, without the `path`. ``str(reason)`` gives the words.
    """

    def __init__(
        self, message: str | Note = "", *, path: Path | None = None, reason: str | Note = ""
    ) -> None:
        super().__init__(message)
        self.path = path
        self.reason = reason or self.args[0]


class StoreError(DascodecsError, OSError):
    """A store cannot be read, or cannot be written where it was asked for."""


class DamagedStoreError(StoreError):
    """Part of a store is missing, or was changed after it was written."""


class UnreadableError(StoreError):
    """The storage would not give an object. That says nothing of whether it is there, or whole.

    `bad_medium` is set where a disk could not read its own bytes, which writing them again mends.
    """

    bad_medium = False


class NotListableError(StoreError):
    """The storage gives objects by name, but does not list them."""


class NoRecordingError(StoreError):
    """The store is sound, but holds only files that are no recordings."""


class UnfinishedStoreError(StoreError):
    """The job that was writing a store did not complete."""


class RestoreError(StoreError):
    """Some files could not be restored. `files` has the outcome for each file."""

    files: Sequence[Any] = ()


class StoreExistsError(StoreError, FileExistsError):
    """A store is already there, and overwriting was not asked for."""


class ClusterError(DascodecsError, OSError):
    """The dask cluster cannot be reached, or lost a task."""


class MismatchError(DascodecsError, ValueError):
    """What was read back differs from what was written."""


class DascodecsWarning(UserWarning):
    """Something that the caller should know of, and that does not stop the work."""

    @property
    def note(self) -> Note:
        """What it says. A program tests its ``code`` and its fields, and not the words."""
        note: Note = self.args[0]
        return note


def warn(note: Note, stacklevel: int = 1) -> None:
    """Give a `DascodecsWarning`. On the command line, it is shown as one plain line."""
    warnings.warn(DascodecsWarning(note), stacklevel=stacklevel + 1)


def is_loss(error: Exception) -> bool:
    """Tell whether an error means that stored bytes are gone, and not only out of reach."""
    return isinstance(error, DamagedStoreError) or getattr(error, "bad_medium", False)
