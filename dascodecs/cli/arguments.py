"""The checks that every command's arguments pass, before the command itself sees them."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from dascodecs.errors import StoreError, warn
from dascodecs.notes import Note
from dascodecs.redaction import HIDDEN, is_secret_option, printable, without_secrets

# An empty text means the main array, or an open end of a span.
_MAY_BE_EMPTY = {"group", "time", "distance", "channel"}


class LocalPath(click.Path):
    """A path on a disk, refused as the functions of dascodecs refuse it."""

    def __init__(self, what: str, **rules: bool) -> None:
        super().__init__(path_type=Path, **rules)
        self._what = what

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from dascodecs.storage.names import local_path

        try:
            path = local_path(value, self._what)
        except StoreError as error:
            self.fail(str(error), param, ctx)
        return super().convert(path, param, ctx)


def check_arguments(context: click.Context, words: Sequence[str]) -> None:
    """Refuse the values that no option can take, and tell of an option that is overridden."""
    command = context.command
    values, _, given = command.make_parser(context).parse_args(list(words))
    for parameter, count in Counter(given).items():
        value = values.get(parameter.name or "")
        for text in value if isinstance(value, list | tuple) else [value]:
            if isinstance(text, str) and (problem := _problem_in(text, parameter)):
                raise click.BadParameter(problem, context, parameter)
        is_flag = isinstance(parameter, click.Option) and parameter.is_flag
        if count > 1 and not (parameter.multiple or is_flag):
            words_of_note = "{flag} is given more than once; only the last counts"
            warn(Note("repeated_option", words_of_note, flag=parameter.opts[0]))


def _problem_in(text: str, parameter: click.Parameter) -> str | None:
    if not text and parameter.name not in _MAY_BE_EMPTY:
        return "its value is empty"
    if "\0" in text:
        return "it has a NUL character"
    if isinstance(parameter.type, click.types.FloatParamType):
        with suppress(ValueError):
            if not math.isfinite(float(text)):
                return f"{text} is not a finite number"
    return None


def without_secret_arguments(message: str, words: Sequence[str]) -> str:
    """One of click's messages, which quote what was typed, without the secrets in that."""
    for word in sorted(words, key=len, reverse=True):
        shown = _shown(word)
        if shown != word:
            message = message.replace(repr(word), repr(shown)).replace(word, shown)
    return without_secrets(message)


def _shown(word: str) -> str:
    name, equals, value = word.partition("=")
    if equals and "://" not in name and (is_secret_option(name) or is_secret_option(value)):
        return f"{name}={HIDDEN}"
    return printable(word)
