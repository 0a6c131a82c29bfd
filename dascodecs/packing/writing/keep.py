"""The task that hashes a file, and keeps whatever of it is not among the stored samples."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import records
from dascodecs.archive.encode import checked_frame
from dascodecs.archive.hashes import SHA256, Hasher
from dascodecs.archive.kept import HOLE, LARGEST_FRAME, LENGTH_BYTES, Header, walk
from dascodecs.archive.kept.rebuild import StoredFile, kept_frames
from dascodecs.archive.kept.spans import Span, to_table
from dascodecs.archive.reader import checksum_of, digest
from dascodecs.archive.records import manifest
from dascodecs.archive.records.journal import Basis, Outcome
from dascodecs.archive.records.task_identity import INCIDENTAL
from dascodecs.codecs import LPCEntropy
from dascodecs.codecs.arrays import as_array
from dascodecs.errors import StoreError, is_loss
from dascodecs.formats import attributes, hdf5, hdf5_kept, run_samples
from dascodecs.formats.hdf5_kept import WORTH_TYPING
from dascodecs.formats.model import File, SourceArray, explained, unreadable
from dascodecs.formats.span_samples import SpanSamples
from dascodecs.packing.writing.span_check import SpanCheck
from dascodecs.storage import Location

# Small enough to be hashed while it is still in the cache.
_READ_BYTES = 1 << 20
_FRAME_BYTES = 4 << 20
# A smaller file takes longer to open than to read again.
SMALL_FILE_BYTES = 256 << 10
# The share of a file that its main array must have, for the rest to be worth holding in memory.
_LEAST_SHARE = 0.25


def lies_plainly(array: SourceArray) -> bool:
    """Whether reading an array is little more than copying bytes, which threads do side by side."""
    samples = array.samples
    if isinstance(samples, hdf5.Hdf5Samples):
        return not samples.filtered
    return isinstance(samples, SpanSamples)


@dataclass(frozen=True)
class KeepTask:
    """Hashes one file and writes its kept object. It is a `journal.Task`."""

    location: Location = field(metadata=INCIDENTAL)
    basis: Basis
    # The file's number in its store.
    number: int
    file: File
    # The arrays of the file that are stored as samples, the main one first.
    arrays: tuple[SourceArray, ...]
    lossless: bool
    algorithm: str = SHA256
    # Whether the tasks of the main array's blocks follow this one.
    has_blocks: bool = field(default=False, metadata=INCIDENTAL)

    @property
    def name(self) -> str:
        return manifest.kept_key(self.number)

    @property
    def nbytes(self) -> int:
        return self.file.size

    @property
    def feeds_blocks(self) -> bool:
        """Whether it is worth trying to give the main array's blocks the samples that it reads."""
        if not self.has_blocks or self.file.size < SMALL_FILE_BYTES:
            return False
        main = self.arrays[0]
        if isinstance(main.samples, hdf5.Hdf5Samples) and main.samples.folding.channel_first:
            return False
        size = main.rows * main.channels * main.dtype.itemsize
        return lies_plainly(main) and size > _LEAST_SHARE * self.file.size

    def run(self) -> Outcome:
        return self.store(KeptWriter(self))

    def store(self, writer: "KeptWriter", first_parts: Iterable[bytes] = ()) -> Outcome:
        """As `run`, with a writer from which `first_parts` have been taken already."""
        size = self.location.put(self.name, chain(first_parts, writer.parts()))
        assert writer.is_finished
        if not self.lossless:
            promise = manifest.NO_PROMISE
        elif writer.packed:
            promise = manifest.VALUES
        else:
            promise = manifest.BYTES
        file_hash = writer.whole.hexdigest()
        kept = manifest.Kept(
            size,
            digest(writer.checksums),
            promise,
            sha256=file_hash if self.algorithm == SHA256 else None,
            proof=writer.proof.hexdigest() if writer.packed else file_hash,
            blake3=None if self.algorithm == SHA256 else file_hash,
        )
        seconds = writer.whole.seconds + writer.proof.seconds
        return Outcome({self.name: size}, kept=kept, hash_seconds=float(seconds))

    def read_back(self, earlier: Outcome) -> Outcome | None:
        kept = earlier.kept
        if kept is None or kept.promise not in manifest.PROMISES:
            return None
        entry = manifest.Entry(self.file.path.name, self.file.size, self.file.modified_ns, "", [])
        if self.location.size(self.name) != kept.size:
            return None
        if not kept_is_sound(StoredFile(self.location, self.number, entry, kept, ())):
            return None
        return Outcome({}, kept=kept)


def kept_is_sound(file: StoredFile) -> bool:
    """Tell whether a file's kept object is the one that was written."""
    try:
        for _ in kept_frames(file):
            pass
    except StoreError as error:
        if not is_loss(error):
            raise
        return False
    return True


@dataclass(frozen=True)
class HashedSamples:
    """A span of samples that was just hashed."""

    span: Span
    # The span's bytes. They last until the reading goes on.
    content: NDArray[np.uint8]


class KeptWriter:
    """Reads a file once, hashes it, and makes its kept object as docs/format-store.md specifies."""

    def __init__(self, task: KeepTask) -> None:
        self.file, self.arrays = task.file, task.arrays
        # The hash of the file, and the hash of what a store can rebuild of it.
        self.whole, self.proof = Hasher(task.algorithm), Hasher(task.algorithm)
        # Those of the kept object's frames so far.
        self.checksums: list[bytes] = []
        # Yields the parts of the kept object, and between them the samples that it passes.
        self.progress = self._progress()
        self.is_finished = False
        with explained(self.file.path):
            layout = self._layout()
            self.table, self.dtypes, self.packed = layout.table, layout.dtypes, layout.packed
            self.runs = run_samples.table_of(self.file, self.arrays)

    @property
    def kept_bytes(self) -> int:
        """How much of the file is not in the spans of its arrays."""
        _, lines, width, _, owner = self.table.T[:5]
        holds_samples = (owner >= 0) & (owner < len(self.arrays))
        return self.file.size - int((lines * width)[holds_samples].sum())

    def parts(self) -> Iterator[bytes]:
        """Yield the rest of the kept object."""
        return (item for item in self.progress if isinstance(item, bytes))

    def close(self) -> None:
        """Close the file, if the reading has not reached its end."""
        self.progress.close()

    def _progress(self) -> Generator[bytes | HashedSamples, None, None]:
        """Tables of numbers get frames of their own. All else is gathered into frames of bytes."""
        gathered = bytearray()
        with self.file.unchanged(), closing(self._contents()) as contents:
            for content in contents:
                if isinstance(content, HashedSamples):
                    yield content
                elif content.ndim == 2 and content.nbytes >= WORTH_TYPING:
                    yield from self._frame_of_gathered(gathered)
                    yield from self._frame(np.ascontiguousarray(content), is_table=True)
                else:
                    gathered += content.tobytes()
                    if len(gathered) >= _FRAME_BYTES:
                        yield from self._frame_of_gathered(gathered)
            yield from self._frame_of_gathered(gathered)
        self.is_finished = True

    def _contents(self) -> Generator[NDArray[Any] | HashedSamples, None, None]:
        yield from self._header()
        yield from self._file_bytes()
        yield from self._spare_values()

    def _frame_of_gathered(self, gathered: bytearray) -> Iterator[bytes]:
        """Yield a frame of the gathered bytes, if there are any, and forget them."""
        if gathered:
            yield from self._frame(as_array(bytes(gathered)), is_table=False)
            gathered.clear()

    def _frame(self, values: NDArray[Any], is_table: bool) -> Iterator[bytes]:
        """Yield a frame after its length."""
        what = f"part of {self.file.path}"
        # A table is tried as bytes too: its numbers may repeat, which no prediction finds.
        frame = checked_frame(records.BYTES_CODEC, values.reshape(-1).view(np.uint8), what)
        if is_table:
            frame = min(frame, checked_frame(LPCEntropy(), values, what), key=len)
        self.checksums.append(checksum_of(frame))
        yield len(frame).to_bytes(LENGTH_BYTES, "little")
        yield frame

    def _layout(self) -> hdf5_kept.Layout:
        if not self.arrays or isinstance(self.arrays[0].samples, hdf5.Hdf5Samples):
            return hdf5_kept.layout_of(self.file, self.arrays)
        spans = (
            span._replace(owner=owner)
            for owner, array in enumerate(self.arrays)
            if isinstance(array.samples, SpanSamples)
            for span in array.samples.spans()
        )
        return hdf5_kept.Layout(to_table(spans), [array.dtype for array in self.arrays], [])

    def _header(self) -> Iterator[NDArray[Any]]:
        """Yield the JSON header, and the table of spans or of runs."""
        table = self.table[self.table[:, Span._fields.index("owner")] < len(self.arrays)]
        about = {array.name: attributes.unpack(array.attributes) for array in self.arrays}
        text = records.to_text(Header(len(table), self.packed, about, len(self.runs)))
        if len(text) > LARGEST_FRAME:
            raise unreadable(self.file.path, "its attributes are over the limit of 64 MiB")
        yield from _slabs(as_array(len(text).to_bytes(LENGTH_BYTES, "little") + text))
        yield from _slabs((self.runs if len(self.runs) else table).astype("<i8"))

    def _file_bytes(self) -> Iterator[NDArray[Any] | HashedSamples]:
        """Hash the file in order. Yield its samples, and the bytes that are to be kept."""
        if len(self.runs):
            yield from run_samples.masked_bytes(self.file, self.arrays, self.runs, self.whole)
            return
        itemsizes = {owner: dtype.itemsize for owner, dtype in enumerate(self.dtypes)}
        memory = np.empty(_READ_BYTES, np.uint8)
        with self.file.path.open("rb") as stream, SpanCheck(self.file, self.arrays) as check:
            for span in walk(self.table, self.file.size, itemsizes, _READ_BYTES):
                content = memory[: span.size]
                if stream.readinto(content.data) != span.size:
                    raise OSError("it ends early")
                self.whole.update(content.data)
                if self.packed:
                    self.proof.update(bytes(span.size) if span.owner == HOLE else content.data)
                # Owners past the arrays are other numbers, which compress better as what they are.
                if span.owner >= len(self.arrays):
                    yield content.view(self.dtypes[span.owner]).reshape(span.lines, -1)
                elif span.pad:
                    yield content.reshape(span.lines, -1)[:, span.width :].ravel()
                if 0 <= span.owner < len(self.arrays):
                    check.add(span, content)
                    yield HashedSamples(span, content)
            check.finish()

    def _spare_values(self) -> Iterator[NDArray[Any]]:
        """Hash the values of compressed datasets, and yield those that are not in ``data``."""
        for packed in self.packed:
            array = self.arrays[packed.owner]
            with closing(hdf5_kept.packed_values(self.file, array, packed)) as regions:
                for region, values in regions:
                    self.proof.update(values.data)
                    stored = packed.stored_rows(region)
                    for block in packed.folding.view(values):
                        yield from _slabs(block[: stored.start])
                        yield from _slabs(block[stored.stop :])


def _slabs(values: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Cut an array into parts of whole rows, each of which fits a frame."""
    if values.size and values[0].nbytes > _FRAME_BYTES:
        values = values.reshape(-1, 1)
    count = _FRAME_BYTES // values[0].nbytes if values.size else 1
    return (values[top : top + count] for top in range(0, len(values), count))
