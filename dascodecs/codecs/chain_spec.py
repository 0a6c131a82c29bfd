"""Between a chain as people write it and the stages that the core runs."""

import re
from collections.abc import Iterable
from enum import IntEnum

from dascodecs.core.native import MAX_COMPONENTS
from dascodecs.errors import SpecError

Stages = tuple[int, ...]
"""A chain, the cut included. Each stage is its component plus 16 times its number."""


class Component(IntEnum):
    """The components, by the number that a frame records. The reducers come last."""

    CUT = 1
    NUL = 2
    BIT = 3
    ROT = 4
    DIM = 5
    SWP = 6
    LVs = 7
    LVx = 8
    ZE = 9
    RLE = 10
    LZa = 11
    LZb = 12
    LZc = 13


CUT = int(Component.CUT)
MATCHERS = (Component.LZa, Component.LZb, Component.LZc)

_BY_NAME = {component.name.upper(): component for component in Component if component != CUT}
_KNOWN = "NUL, BIT, ROT1 to ROT7, DIMn, SWP, LVs, LVx, ZE, RLE and LZa1 to LZc7"
# Text that was pasted may carry a byte-order mark or zero-width spaces.
_WORD = re.compile(r"\||[^\s|\ufeff\u200b]+")
_NAME_AND_NUMBER = re.compile(r"([A-Za-z]+)([0-9]{0,20})")
_SHOWN = 60  # characters on each side of a fault


def stage_of(component: Component, number: int = 0) -> int:
    """The stage for a component and the number in its name."""
    return component + 16 * number


def is_reducer(stage: int) -> bool:
    """Whether a stage can change the length, and so can end a chain."""
    return stage % 16 >= Component.ZE


def is_matcher(stage: int) -> bool:
    """Whether a stage is one of the LZ reducers."""
    return stage % 16 >= Component.LZa


def spell(stages: Iterable[int]) -> str:
    """A chain as the paper writes it."""
    return " ".join(
        "|" if stage == CUT else f"{Component(stage % 16).name}{stage // 16 or ''}"
        for stage in stages
    )


def parse(spec: str) -> Stages:
    """The stages of a chain. Case and spacing are free. Raises SpecError."""
    if not isinstance(spec, str):
        raise SpecError(f"a chain is text, such as 'DIM3 LVs | RLE', not {spec!r}")
    stages: list[int] = []
    last = None
    for word in _WORD.finditer(spec):
        stage = _stage(word)
        if stage == CUT and CUT in stages:
            raise _fault(word, "is a second cut; a chain has exactly one")
        stages.append(stage)
        if len(stages) - (CUT in stages) > MAX_COMPONENTS:
            raise _fault(word, f"is over the limit of {MAX_COMPONENTS} components")
        if stage != CUT:
            last = word
    if last is None:
        raise SpecError(f"the chain {spec[:_SHOWN]!r} is empty; it needs a reducer, as in '| RLE'")
    if not is_reducer(_stage(last)):
        raise _fault(last, "comes last, but is not a reducer: ZE, RLE or LZa1 to LZc7")
    if CUT not in stages:
        raise _fault(
            last, "ends a chain that has no cut; put '|' where words give way to bytes, or last"
        )
    return tuple(stages)


def _stage(word: re.Match[str]) -> int:
    if word[0] == "|":
        return CUT
    parts = _NAME_AND_NUMBER.fullmatch(word[0])
    if parts is None or parts[1].upper() not in _BY_NAME:
        raise _fault(word, f"is not a component; there are {_KNOWN}, with spaces between them")
    component, number = _BY_NAME[parts[1].upper()], int(parts[2] or 0)
    if component == Component.DIM:
        if number < 1:
            raise _fault(word, "needs a number of streams, 1 or more, as in DIM3")
    elif component == Component.ROT or component in MATCHERS:
        if not 1 <= number <= 7:
            raise _fault(word, f"needs a number from 1 to 7, as in {component.name}3")
    elif parts[2]:
        raise _fault(word, f"takes no number: write {component.name}")
    return stage_of(component, number)


def _fault(word: re.Match[str], problem: str) -> SpecError:
    text = word[0][:_SHOWN]
    start = max(0, word.start() - _SHOWN)
    line = word.string[start : word.start() + len(text) + _SHOWN]
    line = "".join(character if character.isprintable() else " " for character in line)
    pointer = " " * (word.start() - start) + "^" * len(text)
    return SpecError(f"{text!r} {problem}\n    {line}\n    {pointer}")
