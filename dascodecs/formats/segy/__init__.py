"""SEG-Y. A trace is a channel, and gathers that follow one another in time are joined."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby, pairwise

import numpy as np

from dascodecs.archive.kept import words
from dascodecs.archive.kept.runs import Coding, Run
from dascodecs.archive.kept.spans import Span, from_table, to_table
from dascodecs.archive.times import SECOND
from dascodecs.formats import attributes, choice, contract, piecewise, remarks
from dascodecs.formats.contract import Reading
from dascodecs.formats.model import File, Source, SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.formats.run_samples import located
from dascodecs.formats.segy import headers
from dascodecs.formats.segy.headers import FileHeader, Trace
from dascodecs.formats.span_samples import read_span
from dascodecs.notes import Note

_MICROSECOND = 1000
_EPOCH = datetime.date(1970, 1, 1)
_NOT_UTC = {1: "local time", 3: "an unnamed time scale", 5: "GPS time"}
_UNITS = dict(enumerate(["Pa", "V", "mV", "A", "m", "m/s", "m/s**2", "N", "W"], start=1))
# A year of two digits is taken for 1970 to 2069.
_CENTURY_TURNS = 70
_LARGEST_WEIGHT = 126


@dataclass(frozen=True)
class _Gathers:
    """Traces of one length and step, as the gathers that are laid end to end."""

    name: str
    gathers: list[list[Trace]]
    step: Fraction | None

    @property
    def size(self) -> int:
        return len(self.gathers) * len(self.gathers[0]) * self.gathers[0][0].samples


def read(file: File, reading: Reading) -> Source:
    """Describe a SEG-Y file. Of a truncated one, the traces that are whole are taken."""
    with file.path.open("rb") as stream:
        header = FileHeader.of(stream.read(headers.FILE_HEADER_BYTES))
        if file.size < headers.FILE_HEADER_BYTES:
            raise ValueError("it is shorter than the headers of a SEG-Y file")
        if header is None:
            raise ValueError("it is not SEG-Y: bytes 3225 and 3226 name no sample format")
        traces, whole = headers.read_traces(stream, file.size, header)
    notes = [] if whole else [remarks.cut_short("traces")]
    found = _sort_out(traces, header, notes)
    kept = choice.chosen(found, reading) if len(found) > 1 else found
    if others := [item for item in found if all(item is not other for other in kept)]:
        notes.append(remarks.left_out(choice.listed(others)))

    coding, _, kind = headers.SAMPLE_FORMATS[header.sample_format]
    dtype, runs = np.dtype(header.order + kind), [_runs(item, header) for item in kept]
    if coding == Coding.IBM and not all(_fits_float32(file, run) for some in runs for run in some):
        notes.append(
            Note(
                Code.READ_AS,
                "some IBM floats are beyond the range of float32, and are rounded in data to "
                "zero, a subnormal or infinity; restore gives them exactly",
            )
        )
    if header.sample_format == headers.FIXED_POINT:
        notes.append(
            Note(
                Code.READ_AS,
                "data has the 32-bit words of sample format 4; their gain is not applied",
            )
        )
    arrays = []
    for item, samples in zip(kept, located(file, [(dtype, some) for some in runs]), strict=True):
        first = item.gathers[0]
        array = SourceArray(item.name, item.size // len(first), len(first), dtype, samples)
        array = replace(array, attributes=attributes.pack({"textual_header": header.text}, {}))
        arrays.append(array if reading.plain else _described(array, item, notes))
    return Source(file, "SEG-Y", tuple(arrays), tuple(dict.fromkeys(notes)))


def _sort_out(traces: Sequence[Trace], header: FileHeader, notes: list[Note]) -> list[_Gathers]:
    exact, rounded = header.since_2(3273, "d"), header.field(3217, "H")
    alike: dict[tuple[int, Fraction | None], list[Trace]] = {}
    steps: dict[float, Fraction | None] = {}
    for trace in traces:
        if trace.interval not in steps:
            steps[trace.interval] = _step(trace.interval, exact or rounded, notes)
        alike.setdefault((trace.samples, steps[trace.interval]), []).append(trace)
    found = []
    for (samples, step), some in alike.items():
        rate = f" at {float(SECOND / step):g} Hz" if step else ""
        name = f"traces of {samples} samples{rate}" if len(alike) > 1 else "traces"
        found.append(_Gathers(name, _in_sequence(some, step), step))
    return found


def _step(of_trace: float, of_file: float, notes: list[Note]) -> Fraction | None:
    own, general = (piecewise.step_from(interval, _MICROSECOND) for interval in (of_trace, of_file))
    if not (own and general):
        return own or general
    if abs(own - general) >= _MICROSECOND:
        notes.append(
            Note(
                Code.DISAGREEMENT,
                "the binary header's interval of {of_file:g} us and the traces' of {of_trace:g} "
                "us disagree; the traces' is used",
                of_file=of_file,
                of_trace=of_trace,
            )
        )
        return own
    # One of them is the other, rounded to fit a field of whole microseconds.
    return own if own % _MICROSECOND else general


def _in_sequence(traces: list[Trace], step: Fraction | None) -> list[list[Trace]]:
    """Gathers of as many traces, each begun after the last has ended; or else all as one."""
    gathers = [list(some) for _, some in groupby(traces, lambda t: (t.date, t.delay))]
    starts = [start for gather in gathers if (start := _start(gather[0])) is not None]
    if not step or len(starts) < len(gathers) or len(set(map(len, gathers))) > 1:
        return [traces]
    # Dates are in whole seconds, so the next may seem to begin that much too early.
    length = math.floor(traces[0].samples * step)
    least = max(length - SECOND, min(length, SECOND))
    return gathers if all(b - a >= least for a, b in pairwise(starts)) else [traces]


def _start(trace: Trace) -> int | None:
    year, day, hour, minute, second = trace.date
    if 0 <= year < 100 and day:
        year += 2000 if year < _CENTURY_TURNS else 1900
    in_day = 0 <= hour <= 24 and 0 <= minute < 60 and 0 <= second <= 60
    if not (1900 <= year <= 2100 and 1 <= day <= 366 and in_day):
        return None
    days = (datetime.date(year, 1, 1) - _EPOCH).days + day - 1
    return (((days * 24 + hour) * 60 + minute) * 60 + second) * SECOND + trace.delay


def _runs(item: _Gathers, header: FileHeader) -> list[Run]:
    coding, word, _ = headers.SAMPLE_FORMATS[header.sample_format]
    spans = []
    for number, gather in enumerate(item.gathers):
        width, row = gather[0].samples * word, number * gather[0].samples
        # Each trace's padding is the next one's header, which makes a gather one span.
        pads = [b.offset - a.offset - width for a, b in pairwise(gather)]
        for column, (trace, pad) in enumerate(zip(gather, [*pads, 0], strict=True)):
            pad = pad if pad in pads[:1] else 0
            spans.append(Span(trace.offset, 1, width, pad, 0, row, column, 1))
    big_endian = int(header.order == ">" and word > 1)
    return [Run(*span, coding, word, big_endian) for span in from_table(to_table(spans))]


def _fits_float32(file: File, run: Run) -> bool:
    dtype = np.dtype(">u4" if run.big_endian else "<u4")
    with file.path.open("rb") as stream:
        parts = (part.samples(content, dtype).T for part, content in read_span(stream, run.span))
        return all(words.ibm_fits(part.astype(np.uint32)) for part in parts)


def _with_meaning(array: SourceArray, traces: list[Trace], notes: list[Note]) -> SourceArray:
    """A weighting factor gives the worth of an integer's lowest bit, so floats have none."""
    weights = {trace.weight for trace in traces} if array.dtype.kind in "iu" else {0}
    if len(weights) > 1 or abs(weight := weights.pop()) > _LARGEST_WEIGHT:
        notes.append(
            Note(
                Code.READ_AS, "data has raw values; the traces' weighting factors give no one scale"
            )
        )
        return array
    units = _UNITS.get(traces[0].unit) if len({trace.unit for trace in traces}) == 1 else None
    return contract.with_meaning(
        array, data_units=units, data_scale=2.0**-weight if weight else None
    )


def _described(array: SourceArray, item: _Gathers, notes: list[Note]) -> SourceArray:
    first, traces = item.gathers[0][0], [trace for gather in item.gathers for trace in gather]
    notes.append(
        Note(Code.READ_AS, "SEG-Y states no distances along a fibre, so distance counts the traces")
    )
    array = contract.with_distances(array, np.arange(array.channels), "")
    array = _with_meaning(array, traces, notes)
    if item.step is None:
        return array
    # Some writers date the first trace alone.
    stated = {(trace.date, trace.delay) for trace in item.gathers[0] if any(trace.date)}
    if len(stated) > 1 or len({trace.delay for trace in item.gathers[0]}) > 1:
        notes.append(
            Note(Code.UNDATED, "its traces begin at different times, so a row has no one time")
        )
        return array
    starts = [start for gather in item.gathers if (start := _start(gather[0])) is not None]
    if not starts:
        note = remarks.undated(item.step)
        if first.delay:
            template = "{undated} of its first sample, after a delay of {delay:g} ms"
            note = Note(Code.UNDATED, template, undated=note, delay=first.delay / 10**6)
        notes.append(note)
        return array
    if first.basis in _NOT_UTC:
        notes.append(
            Note(
                Code.READ_AS,
                "its dates are in {scale}, and are stored as if they were UTC",
                scale=_NOT_UTC[first.basis],
            )
        )
    if first.date[0] < 100:
        notes.append(
            Note(Code.READ_AS, "its year has two digits, and was taken for one from 1970 to 2069")
        )
    if len(starts) > 1:
        notes.append(
            Note(Code.READ_AS, "its gathers follow one another, and were joined along time")
        )
    pieces = [(number * first.samples, start, 0) for number, start in enumerate(starts)]
    return piecewise.with_times(array, item.step, pieces)
