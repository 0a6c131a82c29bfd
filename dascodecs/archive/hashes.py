"""The hashes by which a store knows its files."""

import copy
import hashlib
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

SHA256, BLAKE3 = "sha256", "blake3"
NAMES = {SHA256: "SHA-256", BLAKE3: "BLAKE3"}

# Small enough to be hashed while it is still in the cache.
_READ_BYTES = 1 << 20


class Hasher:
    """Hashes contiguous buffers of any type without the GIL, and counts the `seconds` it takes."""

    def __init__(self, algorithm: str) -> None:
        self.seconds = 0.0
        if algorithm == BLAKE3:
            from blake3 import blake3

            self._state: Any = blake3()
        else:
            self._state = hashlib.new(algorithm)

    def update(self, content: Any) -> None:
        began = time.perf_counter()
        self._state.update(np.frombuffer(content, np.uint8).data)
        self.seconds += time.perf_counter() - began

    def copy(self) -> "Hasher":
        twin = copy.copy(self)
        twin._state = self._state.copy()
        return twin

    def digest(self) -> bytes:
        return bytes(self._state.digest())

    def hexdigest(self) -> str:
        return self.digest().hex()


def of_file(path: Path, algorithms: Iterable[str], size: int | None = None) -> set[str]:
    """Each hash of a file, or of its first `size` bytes, from one reading; in hexadecimal."""
    hashers = [Hasher(algorithm) for algorithm in set(algorithms)]
    memory, done = np.empty(_READ_BYTES, np.uint8).data, 0
    with path.open("rb") as stream:
        while count := stream.readinto(memory if size is None else memory[: size - done]):
            done += count
            for hasher in hashers:
                hasher.update(memory[:count])
    return {hasher.hexdigest() for hasher in hashers}
