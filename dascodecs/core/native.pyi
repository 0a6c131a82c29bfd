from collections.abc import Callable
from typing import Any

import numpy as np

_Bytes = bytes | bytearray | memoryview | np.ndarray[Any, np.dtype[np.uint8]]

MAX_BYTES: int
MAX_COMPONENTS: int
MAX_DIM: int

def simd_paths() -> list[str]: ...
def simd_path() -> str: ...
def use_simd_path(name: str) -> None: ...
def copy_rows(
    rows: np.ndarray[Any, np.dtype[np.uint8]], out: np.ndarray[Any, np.dtype[np.uint8]]
) -> None: ...
def levels(
    rows: np.ndarray[Any, np.dtype[np.uint8]],
    kind: int,
    edges: np.ndarray[Any, np.dtype[np.int64]],
    out: np.ndarray[Any, np.dtype[np.float64]],
) -> None: ...
def octave_powers(
    samples: np.ndarray[Any, np.dtype[np.float64]], out: np.ndarray[Any, np.dtype[np.float32]]
) -> None: ...
def transpose(
    rows: np.ndarray[Any, np.dtype[np.uint8]],
    columns: np.ndarray[Any, np.dtype[np.uint8]],
    word_size: int,
) -> None: ...
def stream_rows(
    rows: np.ndarray[Any, np.dtype[np.uint8]], out: np.ndarray[Any, np.dtype[np.uint8]]
) -> None: ...
def read_lines(
    descriptor: int, offset: int, stride: int, out: np.ndarray[Any, np.dtype[np.uint8]]
) -> None: ...
def same_bytes(a: _Bytes, b: _Bytes) -> bool: ...
def crc32c(data: _Bytes) -> int: ...

class Layout:
    def __init__(
        self,
        dtype: bytes,
        itemsize: int,
        shape: tuple[int, ...],
        fortran: bool,
        word_size: int,
        swapped: bool,
        kind: int,
    ) -> None: ...
    @property
    def dtype(self) -> bytes: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def itemsize(self) -> int: ...
    @property
    def nbytes(self) -> int: ...
    @property
    def fortran(self) -> bool: ...
    @property
    def word_size(self) -> int: ...
    @property
    def swapped(self) -> bool: ...
    @property
    def chain_block(self) -> int: ...

def encode(
    layout: Layout,
    data: _Bytes,
    method: int,
    options: tuple[int, ...],
    compress: Callable[[memoryview], _Bytes] | None = None,
) -> bytes: ...

class Frame(Layout):
    def __init__(self, data: _Bytes) -> None: ...
    def decode_into(
        self, out: _Bytes, decompress: Callable[[int, memoryview, memoryview], None]
    ) -> None: ...

def measure_chains(
    block: _Bytes,
    word_size: int,
    chains: np.ndarray[Any, np.dtype[np.intc]],
    results: np.ndarray[Any, np.dtype[np.float64]],
) -> None: ...
