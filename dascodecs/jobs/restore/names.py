"""What a disk makes of names: which it takes for the same, and what to use for one it refuses."""

import errno
import hashlib
import os
import posixpath
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

# exFAT, NTFS and CIFS say one of these of a name that they cannot hold.
_REFUSALS = (errno.ENAMETOOLONG, errno.EINVAL, errno.EILSEQ, errno.ENOENT)
# With the digest, a safe name fits the 143 bytes of an encrypted home folder.
_STEM_LENGTH, _SUFFIX_LENGTH, _DIGEST_LENGTH = 80, 12, 12


@dataclass(frozen=True)
class Folding:
    """Makes two names equal if they are one file on some disk."""

    ignores_case: bool = False
    ignores_normal_form: bool = False
    ignores_trailing_dots: bool = False

    @classmethod
    def of(cls, own_folder: Path) -> "Folding":
        """Find out by trial, in a folder that only this job uses."""
        ignores_case = _is_one_file(own_folder / "case", own_folder / "CASE")
        ignores_form = _is_one_file(own_folder / "\u00e9", own_folder / "e\u0301")
        ignores_dots = _is_one_file(own_folder / "dot", own_folder / "dot.")
        return cls(ignores_case, ignores_case or ignores_form, ignores_dots)

    def __call__(self, name: str) -> str:
        if self.ignores_normal_form:
            name = unicodedata.normalize("NFC", name)
        if self.ignores_case:
            name = name.casefold()
        if self.ignores_trailing_dots:
            name = "/".join(part.rstrip(". ") for part in name.split("/"))
        return name


def _is_one_file(path: Path, other: Path) -> bool:
    with suppress(OSError, UnicodeError):
        path.write_bytes(b"")
        return os.path.lexists(other)
    return False


def is_refusal(error: Exception) -> bool:
    """Tell whether an error may mean that the disk will not take a name."""
    return isinstance(error, UnicodeError) or getattr(error, "errno", None) in _REFUSALS


def safe_names(names: Iterable[str]) -> dict[str, str]:
    """For each part of some paths, a name that any disk takes, and that nothing else there has."""
    parts = sorted({part for name in names for part in name.split("/")})
    taken = {part.casefold() for part in parts}
    safe = {}
    for part in parts:
        attempt = 0
        while (candidate := _safe_name(part, attempt)).casefold() in taken:
            attempt += 1
        taken.add(candidate.casefold())
        safe[part] = candidate
    return safe


def _safe_name(name: str, attempt: int) -> str:
    stem, suffix = posixpath.splitext(name)
    if not re.fullmatch(rf"\.[A-Za-z0-9]{{1,{_SUFFIX_LENGTH}}}", suffix):
        stem, suffix = name, ""
    digest = hashlib.sha256(f"{attempt}/{name}".encode(errors="surrogatepass")).hexdigest()
    plain_stem = re.sub("[^A-Za-z0-9_-]", "_", stem)[:_STEM_LENGTH]
    return f"{plain_stem}~{digest[:_DIGEST_LENGTH]}{suffix}"
