"""A cut as a store. It has no files to give back, so it is written as a stream is."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dascodecs.adapters.chunking import chunk_shape
from dascodecs.adapters.formats import USUAL_FORMAT
from dascodecs.archive.appender import Appender, create_store
from dascodecs.archive.grid import Grid
from dascodecs.archive.metadata import DATA
from dascodecs.archive.records.manifest import Manifest
from dascodecs.archive.records.streamed import stream_manifest
from dascodecs.archive.transaction import Transaction
from dascodecs.codecs import LPCEntropy
from dascodecs.jobs.cut.excerpt import Excerpt
from dascodecs.storage import Folder


def write(excerpt: Excerpt, path: Path) -> list[str]:
    """Every chunk is decoded and compared before it is stored. Returns notes for the user."""
    manifest, distances = _manifest(excerpt), excerpt.selection.first.distances
    track = manifest.tracks[0]
    with Folder(path).locked() as location:
        transaction = Transaction(location, head=None)
        create_store(transaction, manifest, distances.astype("<f8"))
        appender = Appender(transaction, manifest, None, check=True)
        for values, times in excerpt.slabs():
            before = times[0] if track.latest is None else track.latest
            peaks = np.maximum.accumulate(np.append(before, times))
            track.latest = int(peaks[-1])
            track.disorder = max(track.disorder, int((peaks[1:] - times).max()))
            appender.append(np.concatenate([appender.tail(), values]), times)
        appender.close()
    return []


def _manifest(excerpt: Excerpt) -> Manifest:
    part, dtype = excerpt.part, excerpt.dtype
    # Rounding again would add to the error, and another dtype may not suit the store's codec.
    keeps_codec = part.data.codec.lossless and dtype == part.data.dtype
    codec = part.data.codec if keeps_codec else LPCEntropy()
    chunks = chunk_shape(excerpt.shape, dtype.itemsize)
    grid = Grid(DATA, (0, excerpt.shape[1]), dtype, chunks, None, codec, USUAL_FORMAT)
    # Channels keep their numbers, as distances without a unit.
    manifest = stream_manifest(grid, True, excerpt.group_attributes)
    track = manifest.tracks[0]
    track.kind = replace(track.kind, timed=part.timed, distance_units=part.distance_units)
    track.data_attributes = excerpt.data_attributes
    return replace(manifest, lower_case=True)
