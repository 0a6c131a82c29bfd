"""Options that several commands take."""

import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any, TypeVar

import click

from dascodecs.codecs import CODECS
from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.choice import DEFAULT_CODEC, make_codec
from dascodecs.packing.options import declared
from dascodecs.redaction import is_secret_option

Command = TypeVar("Command", bound=Callable[..., Any])

_PYTHON_WORDS = {"True": True, "False": False, "None": None}
# Powers of ten. Only these two go by case.
_HERTZ, _BY_CASE = {"": 0, "hz": 0, "k": 3, "khz": 3}, {"MHz": 6, "mHz": -3}


def parse_rate(text: str | float) -> float:
    """Hertz, from a number that may have its unit: 500, 500Hz or 1kHz."""
    number, unit = re.split(r"\s*(?=[a-zA-Z]*$)", str(text).strip(), maxsplit=1)
    try:
        return float(Decimal(number).scaleb(_BY_CASE.get(unit) or _HERTZ[unit.lower()]))
    except (KeyError, ArithmeticError):
        raise click.BadParameter(f"{text!r} is not a rate, such as 500 or 1kHz") from None


def _parse_position(text: str | int) -> int:
    if re.match(r"\d{4}-\d\d|\d{8}T", str(text)):
        raise click.BadParameter(
            f"this counts files from 0, and {text} is a date. To get a span of time, repack the "
            f"files and then: dascodecs cut STORE OUT.zarr --time {text} END"
        )
    return int(click.INT(text))


# For the flags of `repack`, whose declarations cannot import click.
_TYPES = {"sample_rate": parse_rate, "start": _parse_position, "end": _parse_position}


def _together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _parse_pairs(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> Any:
    options: dict[str, object] = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not (equals and re.fullmatch(r"[\w.-]+", key)):
            # It is not quoted, since it may be a password that lacks its name.
            raise click.BadParameter("it is not KEY=VALUE")
        if key in options:
            raise click.BadParameter(f"{key} is given twice")
        options[key] = _parse_value(key, text)
    return options


def _parse_value(key: str, text: str) -> object:
    """A value is JSON, or True, False or None as Python writes them, or else a text."""
    if text in _PYTHON_WORDS:
        return _PYTHON_WORDS[text]
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return text
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and (is_secret_option(key) or "user" in key):
        return text  # a password may consist of digits
    if isinstance(value, float) and not math.isfinite(value):
        raise click.BadParameter(f"{key} is not a finite number")
    return value


def _pairs_option(flag: str, name: str, text: str) -> Callable[[Command], Command]:
    return click.option(
        flag, name, metavar="KEY=VALUE", multiple=True, callback=_parse_pairs, help=text
    )


def _parse_end(text: str) -> Any:
    """Eight digits are a date, such as 20240501; a row of that number is written +20240501."""
    if text in ("...", "-", ""):
        return None
    for number in int, float:
        with suppress(ValueError):
            return text if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text) else number(text)
    return text


def _span_option(flag: str, ends: str, text: str) -> Callable[[Command], Command]:
    def parse(ctx: click.Context, param: click.Parameter, span: tuple[str, str] | None) -> Any:
        return span and tuple(map(_parse_end, span))

    return click.option(flag, nargs=2, metavar=ends, callback=parse, help=text)


def codec_options(default: str = DEFAULT_CODEC) -> Callable[[Command], Command]:
    """``--codec`` and its arguments, for `chosen_codec`."""
    return _together(
        click.option(
            "--codec", metavar="NAME", help=f"One of: {', '.join(CODECS)}.  [default: {default}]"
        ),
        _pairs_option("--codec-option", "options", "An argument of the codec; may be repeated."),
    )


def chosen_codec(name: str | None, options: dict[str, object]) -> FrameCodec | None:
    """The codec that was asked for, if one was."""
    if name is None:
        if options:
            raise click.UsageError("--codec-option needs --codec, to say which codec it is for")
        return None
    if "name" in options:
        raise click.BadParameter("no codec has an option 'name'", param_hint="--codec-option")
    return make_codec(name, **options)


dataset_option = click.option(
    "--dataset", metavar="PATH", help="The samples in an HDF5 file.  [default: the largest]"
)
time_axis_option = click.option(
    "--time-axis",
    type=click.IntRange(0, 1),
    metavar="0|1",
    help="1 if the samples are channel first and the file does not say so.",
)
zarr_format_option = click.option("--zarr-format", type=int, metavar="2|3", help="[default: 3]")
storage_option = _pairs_option(
    "--storage-option", "storage_options", "For fsspec, if the store is a URL; may be repeated."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
quiet_option = click.option(
    "--quiet", "-q", is_flag=True, help="No progress, and no report unless something is wrong."
)
report_options = _together(json_option, quiet_option)
span_options = _together(
    _span_option(
        "--time", "START END", "ISO 8601, in UTC. END may be a length, such as 10s; ... is open."
    ),
    _span_option("--distance", "FROM TO", "In the store's units. Spans include both ends."),
    _span_option("--channel", "FIRST LAST", "By number, from 0."),
    click.option("--group", default="", metavar="NAME", help="Another array, such as array_1."),
    click.option("--like", metavar="NAME", help="Of unlike stores, this one and those like it."),
)
source_option = _pairs_option(
    "--source-option", "source_options", "The same, if a source is a URL that needs others."
)
cluster_options = _together(
    click.option("--workers", type=int, metavar="N", help="Start a local cluster of N processes."),
    click.option("--scheduler", "client", metavar="ADDRESS", help="Use a running dask cluster."),
)


def repack_options(watch: bool = False) -> Callable[[Command], Command]:
    """A flag for each option of `repack`, or of `watch`."""
    flags = []
    for option in declared(watch):
        flag: dict[str, Any] = {"default": option.default, "help": option.metadata["help"]}
        flag |= option.metadata["flag"]
        name = flag.pop("name", f"--{option.name.replace('_', '-')}")
        if option.name in _TYPES:
            flag["type"] = _TYPES[option.name]
        if "choices" in flag:
            flag["type"] = click.Choice(flag.pop("choices"))
        if option.default is False:
            flag["is_flag"] = True
        flags.append(click.option(name, option.name, **flag))
    return _together(codec_options(), *flags, cluster_options, storage_option)
