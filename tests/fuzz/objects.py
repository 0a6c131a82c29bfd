"""Targets for a store's smaller objects, and for what holds a store: a zip file, a web page."""

import copy
import io
import json
import os
import shutil
import struct
import tempfile
import warnings
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

import dascodecs
from dascodecs.adapters.shard import index_bytes
from dascodecs.archive import records
from dascodecs.archive.grid import whole
from dascodecs.archive.overview.pyramid import Pyramid
from dascodecs.archive.overview.tiles import Tile
from dascodecs.archive.reader import Reader
from dascodecs.archive.records import journal
from dascodecs.packing.writing.store_writer import StoreWriter
from dascodecs.storage import Folder, locate, web_pages, zip
from tests.adapters.helpers import files_in
from tests.common import signal
from tests.formats.binary_files import write
from tests.fuzz.stores import apply_edits
from tests.golden.manifest import STORES
from tests.jobs.helpers import read_manifest

GROWN = STORES / "v2-repacked-grown.zarr"
SHARD = "data/c/0/0"
INDEX_BYTES = 4 * 16
PAGE = "http://localhost/a%20b/"
JOB = {"chunks": (16, 8), "shards": (32, 8), "codec": "ZigZagPFor", "all_files": True}


@cache
def _pyramid():
    return Pyramid(Folder(GROWN), read_manifest(GROWN), 0)


def _tile_body(data):
    """A byte for the form, a count of windows, their table and their codes; or else two frames."""
    form, count = data[:2].ljust(2, b"\0")
    if form & 1:
        return data[2:]
    count, channels = count % 40, 12 + (form >> 1 & 1)
    numbers = data[2:].ljust(24 * count + 4 * count * channels, b"\0")
    table = np.frombuffer(numbers, "<i8", 3 * count).reshape(-1, 3)
    codes = np.frombuffer(numbers, "<i2", 2 * count * channels, table.nbytes)
    frame = dascodecs.ZigZagPFor().encode(table.astype("i4") if form & 4 else table)
    codes = dascodecs.ZigZagPFor().encode(codes.reshape(count, 2 * channels))
    return struct.pack("<I", len(frame)) + frame + codes


def overview_tile(data):
    """A tile with a valid seal is refused, or has every row in one window and can be merged."""
    pyramid = _pyramid()
    place, body = pyramid.place(0, (0, 0)), _tile_body(data)
    content = body + place.seal(body, pyramid._digests(place))

    def get(self, key, original=Folder.get):
        return content if key == place.key else original(self, key)

    with patch.object(Folder, "get", get), warnings.catch_warnings(action="ignore"):
        try:
            tile = pyramid.read(place)
        except dascodecs.DascodecsError:
            return
        edges = tile.windows.edges
        assert (edges[0], edges[-1]) == (0, 32) and np.diff(edges).min() > 0
        assert (tile.windows.starts <= tile.windows.ends).all()
        again = Tile.from_bytes(place, pyramid.sealed(place, tile))
        assert again.codes.tobytes() == tile.codes.tobytes()
        for windows in None, 1:
            assert dascodecs.open_overview(GROWN, windows=windows)["peak"].shape[1] == 12


def tile_seeds():
    stored = (GROWN / _pyramid().place(0, (0, 0)).key).read_bytes()
    tables = [[32, 10**18, 10**8]], [[1, 10**18, 0], [15, 10**7, 10**8], [16, 10**12, 10**8]]
    return [b"\1\0" + stored[:-4]] + [
        bytes([0, len(table)]) + np.array(table, "<i8").tobytes() + bytes(range(144))
        for table in tables
    ]


def shard_index(data):
    """A shard, and its index with a valid checksum or without: only its own chunks are read."""
    grid = read_manifest(GROWN).arrays(0)[0].grid
    index = np.frombuffer(data[1 : 1 + INDEX_BYTES].ljust(INDEX_BYTES, b"\0"), "<u8")
    end = index_bytes(index) if data[:1] < b"\x80" else index.tobytes() + b"crc?"
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, SHARD), data[1 + INDEX_BYTES :] + end)
        for salvage in False, True:
            with suppress(dascodecs.DamagedStoreError):
                found = Reader(Folder(Path(folder)), grid, salvage=salvage).read(whole((32, 12)))
                assert found.shape == (32, 12)


def shard_seeds():
    content = (GROWN / SHARD).read_bytes()
    frames, index = content[: -INDEX_BYTES - 4], content[-INDEX_BYTES - 4 : -4]
    return [first + index + frames for first in (b"\0", b"\xff")]


@cache
def _stopped_job():
    """A folder with sources, and with a store whose job did every task but did not commit."""
    keeper = tempfile.TemporaryDirectory()
    raw, store = Path(keeper.name, "raw"), Path(keeper.name, "store")
    write(raw / "run.log", b"started")
    np.save(raw / "a.npy", signal((40, 6)))
    with patch.object(StoreWriter, "ready", False), suppress(Exception):
        dascodecs.repack(raw, store, **JOB)
    pages = sorted((store / journal.KEY).iterdir())
    receipts = [it for page in pages for it in records.parse_frame(page.read_bytes())]
    shutil.rmtree(store / journal.KEY)
    return keeper, sorted(receipts, key=lambda receipt: receipt["name"])


def journal_records(data):
    """Whatever its journal says, a job ends well. If verify then passes, every file comes back."""
    keeper, receipts = _stopped_job()
    apply_edits([receipts := copy.deepcopy(receipts)], data)
    raw = Path(keeper.name, "raw")
    with tempfile.TemporaryDirectory() as folder, patch.object(os, "fsync"):
        store = shutil.copytree(Path(keeper.name, "store"), Path(folder, "store"))
        frame = dascodecs.ZigZagPFor().encode(json.dumps(receipts).encode())
        write(store / journal.KEY / ("0" * 32), frame)
        dascodecs.repack(raw, store, **JOB)
        with suppress(dascodecs.DascodecsError):
            if not dascodecs.verify(store).problems:
                dascodecs.restore(store, Path(folder, "back"))
                assert files_in(Path(folder, "back")) == files_in(raw)


def zip_file(data):
    """A zip file is refused by our own error, or its members have the sizes that it lists."""
    zip._directory.cache_clear()
    with tempfile.TemporaryDirectory() as folder, suppress(dascodecs.DascodecsError):
        place = locate(write(Path(folder, "a.zip"), data))
        place.names()
        place.listing()
        for key, size in place.sizes().items():
            with suppress(dascodecs.DascodecsError):
                place.modified_ns(key)
                with place.open(key) as file:
                    assert len(file.read()) == size
                assert len(place.get(key)) == size


def zip_seeds():
    seeds = []
    for method in zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA:
        for limit in zipfile.ZIP64_LIMIT, 30:
            with (
                patch.object(zipfile, "ZIP64_LIMIT", limit),
                zipfile.ZipFile(content := io.BytesIO(), "w") as archive,
            ):
                for name in "a.zarr/zarr.json", "./a.zarr/\xe9/0":
                    archive.writestr(zipfile.ZipInfo(name), "content" * 6, method)
            seeds.append(content.getvalue())
    return seeds


def web_listing(data):
    """Any page gives names, each of which lies directly in its folder."""
    page = web_pages.read_page(data, PAGE)
    for name in [*page.entries, *page.elsewhere]:
        assert name.removesuffix("/") not in ("", ".", "..") and "/" not in name[:-1]


def listing_seeds():
    links = "../", "?C=N", "a.h5", "c%2Fd/", "%2e/", f"{PAGE}x.zarr/", "//[::1]:80/", "&#46;e"
    return [f'<!DOCTYPE html><![CDATA[]]><a href="{link}">'.encode() for link in links]
