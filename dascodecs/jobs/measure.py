"""Size and speed of codecs on the same chunks, on one thread."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from numcodecs import blosc
from numcodecs.abc import Codec
from numpy.typing import NDArray

from dascodecs.errors import MismatchError

_ROUNDS = 3


@dataclass(frozen=True)
class Measurement:
    """One codec's total size, and its best times."""

    original: int
    size: int
    encode_seconds: float
    decode_seconds: float

    @property
    def ratio(self) -> float:
        return self.original / self.size


def measure(codecs: Mapping[str, Codec], chunks: Sequence[NDArray[Any]]) -> dict[str, Measurement]:
    """Run lossless codecs over C-order chunks, in turns so that the machine's load hits all."""
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in codecs}
    with _blosc_on_one_thread():
        frames = {name: _checked_frames(name, codec, chunks) for name, codec in codecs.items()}
        for _ in range(_ROUNDS):
            for name, codec in codecs.items():
                times[name].append((_time(codec.encode, chunks), _time(codec.decode, frames[name])))
    original = sum(chunk.nbytes for chunk in chunks)
    return {
        name: Measurement(
            original, sum(map(len, frames[name])), *map(min, zip(*times[name], strict=True))
        )
        for name in codecs
    }


def _checked_frames(name: str, codec: Codec, chunks: Sequence[NDArray[Any]]) -> list[bytes]:
    frames = [codec.encode(chunk) for chunk in chunks]
    for chunk, frame in zip(chunks, frames, strict=True):
        decoded = codec.decode(frame)
        if (decoded if isinstance(decoded, bytes) else decoded.tobytes()) != chunk.tobytes():
            raise MismatchError(f"{name} did not give back the samples that it was given")
    return frames


def _time(function: Callable[[Any], object], items: Sequence[object]) -> float:
    started = time.perf_counter()
    for item in items:
        function(item)
    return time.perf_counter() - started


@contextmanager
def _blosc_on_one_thread() -> Iterator[None]:
    before, blosc.use_threads = blosc.use_threads, False
    try:
        yield
    finally:
        blosc.use_threads = before
