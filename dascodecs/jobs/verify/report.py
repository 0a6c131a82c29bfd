"""What `verify` tells its caller."""

from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path

Proven = Container[tuple[str, int]]
"""The files that were rebuilt, by store and number."""


@dataclass(frozen=True)
class Problem:
    """Something wrong, and the source files whose samples, times or other bytes it touches."""

    message: str
    files: tuple[str, ...] = ()


@dataclass
class VerifyReport:
    """What `verify` found. It is true if nothing is wrong.

    Attributes
    ----------
    stores, chunks, files : int
        How many were checked.
    lossy : bool
        Whether any store's codec loses bits.
    proven : list
        The name of each file that was rebuilt with its hash, and the promise that holds for it.
    problems : list of Problem
        What is wrong with the stores.
    sources : int or None
        How many files the sources have, if any were given.
    lacking : dict
        Those of them that cannot be given back, and why.
    notes : list of str
        What is not wrong, but should be known.
    """

    stores: int = 0
    chunks: int = 0
    files: int = 0
    lossy: bool = False
    proven: list[tuple[str, str]] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    sources: int | None = None
    lacking: dict[Path, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.problems and not self.lacking

    @property
    def affected(self) -> list[str]:
        """The source files that any problem touches."""
        return list(dict.fromkeys(name for problem in self.problems for name in problem.files))

    def __bool__(self) -> bool:
        return self.ok
