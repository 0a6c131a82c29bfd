"""The target for a store's records: the manifest, the kept objects and Zarr's documents.

The input is a list of edits to a golden store, after which every checksum is made valid again.
"""

import copy
import hashlib
import json
import re
import shutil
import struct
import tempfile
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import blake3
import numpy as np

import dascodecs
from dascodecs.archive import records
from dascodecs.archive.kept.runs import Run
from dascodecs.archive.reader import checksum_of, digest
from dascodecs.jobs.info.summary import describe
from dascodecs.jobs.restore import restore
from dascodecs.jobs.verify import verify
from dascodecs.reading.open_archive import open_archive
from dascodecs.storage import Folder
from tests.golden.manifest import STORES

# Which record, which of its values, how to change it, and an operand.
EDIT = struct.Struct("<BHBq")
NAMES = [f"v1-repacked-{name}" for name in ("prodml", "tdms", "febus")]
NAMES += ["v1-streamed-3", "v1-streamed-2"]
NAMES_MASKED = ["v2-repacked-ibm", "v2-repacked-steim"]
NAMES_2 = ["v2-repacked-grown.zarr", "v2-folder", "v2-streamed-3.zarr"]
VALUES = [
    *(0, 1, -1, -2, 2, 3, 8, 2**16, 2**31, 2**32, 2**40, 2**62, 2**63 - 1, -(2**63) + 1, 2**64),
    *(0.0, 0.5, -1.0, 5e-324, 1e308, None, True, False, [], [0], [1, 1], [2**40] * 2, [[]], {}),
    *("", ".", "..", "/", "../x", "a/b", "a\0", "\ud800", "x" * 300, "bytes", "values", "none"),
    *("<i2", ">i2", "<f4", "<c16", "|b1", "|u1", "<f16", "O", "S9", "(2,)i2", "i2,i2", "<M8[ns]"),
    *("unfinished", "stream", "repack", "F", "dense", "zstd", "dascodecs.Chain"),
]


@cache
def _originals(name):
    """A store's records as JSON values, and the bytes that follow each file's table."""
    store, found, rests = STORES / f"{name}.zarr", {}, {}
    for key in "zarr.json", ".zmetadata":
        if (store / key).exists():
            found[key] = json.loads((store / key).read_bytes())
    for path in sorted(store.glob("archive/files/*")):
        content, stream = path.read_bytes(), b""
        while content:
            end = 4 + int.from_bytes(content[:4], "little")
            content, stream = content[end:], stream + dascodecs.decode(content[4:end]).tobytes()
        start = 4 + int.from_bytes(stream[:4], "little")
        header = json.loads(stream[4:start])
        count = 8 * header["spans"] + len(Run._fields) * header.get("runs", 0)
        table = np.frombuffer(stream, "<i8", count, start)
        key = f"archive/files/{path.name}"
        found[key] = {"header": header | {"attributes": {}}, "table": table.tolist()}
        rests[key] = stream[start + table.nbytes :]
    if rests:
        found["archive/manifest"] = records.parse_frame((store / "archive/manifest").read_bytes())
    return found, rests


def _places(node):
    """Every (container, key) under a JSON value."""
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from _places(node[key])


def _edit(record, where, how, operand):
    if not (places := list(_places(record))):
        return
    (parent, key), (other, other_key) = places[where % len(places)], places[operand % len(places)]
    value, how = parent[key], how % 8
    if how == 0:
        del parent[key]
    elif how == 1:
        parent[key] = copy.deepcopy(other[other_key])
    elif how == 2 and isinstance(parent, list):
        parent.insert(key, copy.deepcopy(value))
    elif how == 3:
        parent[key] = operand
    elif how in (4, 5) and isinstance(value, int):
        parent[key] = value + operand % 33 - 16 if how == 4 else value << operand % 48
    else:
        parent[key] = copy.deepcopy(VALUES[operand % len(VALUES)])


def edits_in(data):
    return EDIT.iter_unpack(data + bytes(-len(data) % EDIT.size))


def apply_edits(found, data):
    """Change a list of JSON values in place."""
    for which, *edit in edits_in(data):
        _edit(found[which % len(found)], *edit)


def _kept_object(record, rest):
    text, table = json.dumps(record.get("header")).encode(), record.get("table")
    numbers = [n % 2**64 if isinstance(n, int) else 0 for n in table] if type(table) is list else []
    stream = struct.pack(f"<I{len(text)}s{len(numbers)}Q", len(text), text, *numbers) + rest
    return dascodecs.ByteStreamSplit(None).encode(stream)


def edited_store(data, folder, names=NAMES):
    """Write the store that `data` describes. Returns its records."""
    name = names[data[0] % len(names)]
    originals, rests = _originals(name)
    found = copy.deepcopy(originals)
    # The manifest has the most to say, so it gets the most edits.
    keys = [*found, *(key for key in found if key.endswith("manifest"))]
    if names is NAMES_MASKED:
        keys = list(rests)
    apply_edits([found[key] for key in keys], data[1:])
    shutil.copytree(STORES / f"{name}.zarr", folder)
    for key, record in found.items():
        if key in rests:
            frame = _kept_object(record, rests[key])
            content = len(frame).to_bytes(4, "little") + frame
            with suppress(LookupError, TypeError):
                entry = found["archive/manifest"]["files"][int(key.rpartition("/")[2])]
                entry["kept"]["digest"] = digest([checksum_of(frame)])
        else:
            content = json.dumps(record).encode()
            content = (
                dascodecs.ZigZagPFor().encode(content) if key.endswith("manifest") else content
            )
        (folder / key).write_bytes(content)
    if (second := folder / "archive/copy/manifest").exists():
        shutil.copy(folder / "archive/manifest", second)
    return found


@cache
def _copied_records(name):
    """The heads and pages of a store of format 2, or of a folder of them, by key."""
    keys = (path.relative_to(STORES / name).as_posix() for path in (STORES / name).rglob("*"))
    keys = [
        key for key in sorted(keys) if re.search(r"(archive|members)/(manifest|list|pages/.)", key)
    ]
    return {key: records.parse_frame((STORES / name / key).read_bytes()) for key in keys}


def edited_records(data, folder):
    """As `edited_store`, for format 2. A page gets the name of its new content, in its head too."""
    name = NAMES_2[data[0] % len(NAMES_2)]
    found = copy.deepcopy(_copied_records(name))
    apply_edits(list(found.values()), data[1:])
    shutil.copytree(STORES / name, folder)
    renamed = {}
    for key in sorted(found, key=lambda key: "/pages/" not in key):
        text = json.dumps(found[key])
        for old, new in renamed.items():
            text = text.replace(old, new)
        frame, (place, _, last) = dascodecs.ZigZagPFor().encode(text.encode()), key.rpartition("/")
        if "/pages/" in key:
            renamed[last] = hashlib.sha256(frame).hexdigest()[:16]
            last = renamed[last]
        for copy_of in place, re.sub("(archive|members)", r"\1/copy", place):
            (folder / copy_of / last).write_bytes(frame)
    return found


def store_records(data, edited=edited_store):
    """Each reader ends, and succeeds or names the fault. Only proven files are ever restored."""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        store, back = Path(name, "store"), Path(name, "back")
        found, restored = edited(data or b"\0", store), []
        with suppress(dascodecs.DascodecsError):
            verify(store)
        with suppress(dascodecs.DascodecsError):
            describe(Folder(store))
        with suppress(dascodecs.DascodecsError):
            open_archive(store, ("2024-05-01", None))["data"][:100].compute(scheduler="sync")
        with suppress(dascodecs.DascodecsError):
            try:
                restored = restore(store, back)
            except dascodecs.RestoreError as error:
                restored = [file for file in error.files if file.promise]
        assert {path.name for path in Path(name).iterdir()} <= {"store", "back"}
        assert {p for p in back.rglob("*") if p.is_file()} == {back / f.name for f in restored}
        stated = json.dumps(found)
        for file in restored:
            hashes = (hashlib.sha256, blake3.blake3)
            content = (back / file.name).read_bytes()
            assert file.promise != "bytes" or any(f(content).hexdigest() in stated for f in hashes)
        if edited is edited_records:
            with suppress(dascodecs.DascodecsError):
                dascodecs.open_overview(store)
            with suppress(dascodecs.DascodecsError):
                dascodecs.repair(store)


def store_seeds():
    rng = np.random.default_rng(0)
    return [bytes([n]) + rng.bytes(EDIT.size * (n // len(NAMES) > 0)) for n in range(40)]
