"""Mending the objects that hold what of each file is not among the samples."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from dascodecs.archive.kept import LARGEST_FRAME, LENGTH_BYTES
from dascodecs.archive.kept.rebuild import StoredFile
from dascodecs.archive.reader import checksum_of, digest
from dascodecs.archive.records.journal import Basis
from dascodecs.archive.records.manifest import Kept, Manifest, kept_key
from dascodecs.archive.salvage import HEAD_BYTES, stated_length
from dascodecs.core import native
from dascodecs.jobs.repair.originals import Originals
from dascodecs.jobs.repair.second_copy import SecondCopy
from dascodecs.packing.writing.keep import KeepTask
from dascodecs.storage import Location


class _NotWhole(Exception):
    """Stops the writing of an object, which then stays as it is."""


def from_copies(file: StoredFile, copies: Sequence[SecondCopy]) -> bool:
    """Put a kept object together from the sound frames of all its copies, if that can be done."""
    key, others = kept_key(file.number), [copy.location for copy in copies]
    # Ours goes last once, since its frames may be sound and yet another object's.
    for places in ([file.location, *others], *([other, file.location] for other in others)):
        with ExitStack() as stack, suppress(_NotWhole):
            streams = [stream for place in places if (stream := _opened(stack, place, key))]
            file.location.put(key, _joined(streams, file.kept))
            return True
    return False


def from_original(
    location: Location, manifest: Manifest, number: int, originals: Originals, whole: bool = False
) -> bool:
    """Make a kept object again, and enter it in the manifest. It may keep the `whole` file."""
    with tempfile.TemporaryDirectory(prefix="dascodecs-") as scratch:
        file, old = originals.file(number), manifest.files[number].kept
        arrays = () if whole or not file else originals.arrays(number) or ()
        if (file := file or originals.grown(number, Path(scratch))) is None or old is None:
            return False
        promised = manifest.lossless or not arrays
        basis = Basis(manifest.settings, generation=None)
        kept = KeepTask(location, basis, number, file, arrays, promised, old.algorithm).run().kept
    for other, entry in enumerate(manifest.files):
        if number in (other, entry.same_as):
            manifest.files[other] = replace(entry, kept=kept, size=file.size, original_size=None)
    return True


def _opened(stack: ExitStack, place: Location, key: str) -> BinaryIO | None:
    with suppress(OSError):
        return stack.enter_context(place.open(key))
    return None


def _joined(streams: Sequence[BinaryIO], kept: Kept) -> Iterator[bytes]:
    position, checksums = 0, []
    while position < kept.size:
        frame = next(filter(None, (_frame_at(stream, position) for stream in streams)), None)
        if frame is None:
            raise _NotWhole
        yield len(frame).to_bytes(LENGTH_BYTES, "little") + frame
        checksums.append(checksum_of(frame))
        position += LENGTH_BYTES + len(frame)
    if digest(checksums) != kept.digest:
        raise _NotWhole


def _frame_at(stream: BinaryIO, position: int) -> bytes | None:
    """A frame says its own length too, so the length before it may be damaged."""
    with suppress(OSError, ValueError):
        stream.seek(position + LENGTH_BYTES)
        head = stream.read(HEAD_BYTES)
        frame = head + stream.read(max(0, min(stated_length(head), LARGEST_FRAME) - len(head)))
        native.Frame(frame)
        return frame
    return None
