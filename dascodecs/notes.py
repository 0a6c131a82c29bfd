"""Things to tell the user, held as data until they are shown.

A `Note` has a code, which programs test, and fields, which fill in its sentence. Nothing looks
inside the sentence. ``str(note)`` makes the words, and spells each `Option` as the interface in
use does: ``--time-axis 1`` on the command line, and ``time_axis=1`` in Python. A worker does not
know which interface that is, so it hands back the note and not its words.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dascodecs.redaction import without_secrets

# The options whose flag is not their keyword with hyphens.
_FLAGS = {
    "all_files": "--all",
    "client": "--scheduler",
    "source_options": "--source-option",
    "storage_options": "--storage-option",
}

# One value for the whole process, so that a command's threads agree with it.
_is_command_line = False


@contextmanager
def on_command_line() -> Iterator[None]:
    """Spell options as flags while a command runs."""
    global _is_command_line
    before, _is_command_line = _is_command_line, True
    try:
        yield
    finally:
        _is_command_line = before


@dataclass(frozen=True)
class Option:
    """An option that a note names.

    Attributes
    ----------
    keyword : str
        Its name in Python.
    value
        True for a switch that is on, or None to name the option alone.
    """

    keyword: str
    value: bool | int | float | str | None = None

    def __str__(self) -> str:
        if not _is_command_line:
            return self.keyword if self.value is None else f"{self.keyword}={self.value!r}"
        flag = _FLAGS.get(self.keyword, "--" + self.keyword.replace("_", "-"))
        if self.value is None or self.value is True:
            return flag
        return f"{flag} {self.value}"


@dataclass(frozen=True, init=False)
class Note:
    """One thing to tell the user. Equal notes are shown once, however many files have them.

    ``Note(code, "{name} is wrong; give {option}", name=name, option=Option("plain", True))``

    Attributes
    ----------
    code : str
        The kind of thing that it says. Each layer names its own codes.
    template : str
        The sentence, for `str.format`. It is a constant: what comes from a file goes in a field.
    fields : tuple
        The name and value of each field. A value may be an `Option`, or another note.
    """

    code: str
    template: str
    fields: tuple[tuple[str, Hashable], ...]

    def __init__(self, code: str, template: str, /, **fields: Hashable) -> None:
        object.__setattr__(self, "code", code)
        object.__setattr__(self, "template", template)
        object.__setattr__(self, "fields", tuple(sorted(fields.items())))

    def field(self, name: str) -> Any:
        """The value of one field."""
        return dict(self.fields)[name]

    def __str__(self) -> str:
        return without_secrets(self.template.format_map(dict(self.fields)))
