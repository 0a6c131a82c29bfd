"""miniSEED 2 and 3. Channels are the columns of an array, over the rows that all of them have."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

import numpy as np

from dascodecs.archive.breaks import classify
from dascodecs.archive.times import SECOND
from dascodecs.formats import choice, contract, piecewise, remarks, zero_tail
from dascodecs.formats.contract import Reading
from dascodecs.formats.model import File, Source, SourceArray
from dascodecs.formats.mseed import align, records
from dascodecs.formats.mseed.records import RecordSamples, Stream
from dascodecs.formats.remarks import Code
from dascodecs.notes import Note


@dataclass(frozen=True, eq=False)
class _Block:
    """Samples that some channels all have."""

    streams: list[Stream]
    channels: list[align.Placed]
    places: align.Cover
    step: Fraction

    @property
    def name(self) -> str:
        first, more = self.streams[0], f" and {len(self.streams) - 1} more" * bool(self.streams[1:])
        return (
            f"{first.source}{more}, {np.dtype(first.dtype)} at {float(SECOND / self.step):.9g} Hz"
        )

    @property
    def size(self) -> int:
        return len(self.streams) * align.length(self.places)


def read(file: File, reading: Reading) -> Source:
    """Describe a miniSEED file. Of a truncated one, the records that are whole are taken."""
    with file.path.open("rb") as stream:
        listing = records.list_records(stream, file.size)
    notes = [remarks.cut_short("records")] if listing.cut_short else []
    if file.size - listing.end >= zero_tail.LEAST_BYTES and zero_tail.is_in(file):
        notes.append(remarks.zero_tail("records"))
    if listing.strays:
        notes.append(remarks.left_out("bytes that are no data record, such as a volume's headers"))
    blocks = list(_blocks(listing))
    if not blocks:
        raise ValueError("it holds no whole miniSEED record of numbers at a stated rate")
    kept = choice.chosen(blocks, reading) if len(blocks) > 1 else blocks
    if len(blocks) > 1:
        notes.append(
            Note(
                Code.READ_AS,
                "its channels differ in their times, rates or types, and nothing was filled in",
            )
        )
    if len(kept) < len(blocks):
        notes.append(remarks.left_out("samples at times that only some of its channels have"))
    if listing.skipped:
        notes.append(remarks.left_out(f"text or unsampled records, as of {min(listing.skipped)}"))
    encodings = {record.encoding for some in listing.streams.values() for record in some}
    if old := encodings - records.MASKED.keys():
        notes.append(remarks.kept_whole(f"it has records in the old encoding {min(old)}"))
    arrays = tuple(_array(file, block, reading, notes) for block in kept)
    return Source(file, f"miniSEED {listing.version}", arrays, tuple(dict.fromkeys(notes)))


def _blocks(listing: records.Listing) -> Iterator[_Block]:
    alike: dict[tuple[Fraction, str], list[Stream]] = {}
    for stream in sorted(listing.streams, key=_by_codes):
        alike.setdefault((stream.step, stream.dtype), []).append(stream)
    for (step, _), streams in alike.items():
        placed = align.place([listing.streams[stream] for stream in streams], step)
        for chosen, places in align.blocks([align.cover(channel) for channel in placed]):
            yield _Block([streams[i] for i in chosen], [placed[i] for i in chosen], places, step)


def _by_codes(stream: Stream) -> list[tuple[int, str]]:
    """Station 9 comes before station 10."""
    return [(len(code), code) for code in re.split("[_:]", stream.source)]


def _array(file: File, block: _Block, reading: Reading, notes: list[Note]) -> SourceArray:
    stretches = align.in_order(block.places, block.channels[0], block.step)
    columns = [list(align.shares(stretches, own, i)) for i, own in enumerate(block.channels)]
    samples, dtype = RecordSamples.of(file, chain(*columns)), np.dtype(block.streams[0].dtype)
    array = SourceArray(block.name, align.length(block.places), len(columns), dtype, samples)
    if reading.plain:
        return array
    pieces = [[(share.row, record.start, share.skip) for record, share in own] for own in columns]
    array = piecewise.with_times(array, block.step, pieces[0])
    if _disagree(pieces, block.step):
        notes.append(
            Note(
                Code.DISAGREEMENT,
                "its channels' stamps disagree about a row's time; the first channel's are used",
            )
        )
    return contract.with_meaning(array, channel_names=[stream.source for stream in block.streams])


def _disagree(pieces: Sequence[Sequence[piecewise.Piece]], step: Fraction) -> bool:
    """Whether any channel's stamp is further from the first channel's times than rounding goes."""
    first = piecewise.Piecewise.of(step, pieces[0])
    rows, stamps, skips = np.array([*chain(*pieces)], np.int64).T
    apart = np.abs((stamps - first.at(rows)) + skips * float(step)).max()
    # Unless a step is a whole number of version 2's units, its stamps cannot all be on the grid.
    rounded = step % align.ROUNDING and not (stamps % align.ROUNDING).any()
    return bool(classify(apart, float(step))) and not (rounded and apart <= align.ROUNDING)
