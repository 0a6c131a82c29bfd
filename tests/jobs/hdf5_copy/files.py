"""HDF5 files that use as much of the format as h5py can write."""

import h5py
import numpy as np
from h5py import h5a, h5s, h5t

from tests.common import noise, signal

SAMPLES = signal((700, 90))


def write_plain(path, seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file["data"] = signal((400, 60), seed=seed)
        file["data"].attrs["rate"] = 500.0
    return path


def raw_attribute(owner, name, kind, data):
    attribute = h5a.create(owner.id, name, kind, h5s.create(h5s.SCALAR))
    attribute.write(np.frombuffer(data, f"V{len(data)}").reshape(()), mtype=kind)


def add_attributes(file):
    attrs = file.attrs
    attrs["text"], attrs["fixed"], attrs["big-endian"] = "é", np.bytes_("ab"), np.ones(3, ">u2")
    attrs["flag"], attrs["none"], attrs["empty"] = True, h5py.Empty("f4"), np.zeros((0, 2))
    attrs["nan"], attrs["huge"] = np.array(0x7FA12345, "u4").view("f4"), np.arange(20000)
    attrs.create("latin", b"caf\xe9", dtype=h5py.string_dtype("ascii"))
    attrs.create(b"n\xe4me", 1)
    full = h5t.C_S1.copy()  # null-terminated, yet with no room for the null
    full.set_size(4)
    raw_attribute(file, b"full", full, b"abcd")
    spaced = h5t.FORTRAN_S1.copy()
    spaced.set_size(4)
    raw_attribute(file, b"spaced", spaced, b"a   ")
    narrow = h5t.STD_I32LE.copy()
    narrow.set_precision(24)
    narrow.set_size(3)
    raw_attribute(file, b"narrow", narrow, b"\1\2\xff")
    raw_attribute(file, b"bits", h5t.STD_B8LE, b"\x81")


def add_datasets(file):
    data = file.create_dataset(
        "raw/data", data=SAMPLES, maxshape=(None, 90), chunks=(700, 1), compression=1, fillvalue=-7
    )
    file["floats"] = noise((100, 100), ">f4")
    file["complex"] = signal((5000,), "c8")
    file["scalar"], file["null"], file["nothing"] = 3.5, h5py.Empty("i2"), np.zeros((0, 3))
    file["words"] = ["one", "", "drei é"]
    file["table"] = np.zeros(4000, np.dtype([("a", "i1"), ("b", "f8"), ("c", "S3")], align=True))
    file.create_dataset("unwritten", (300, 300), "f4", fillvalue=np.nan)
    file.create_dataset("rounded", data=np.linspace(0, 1, 99), scaleoffset=2, chunks=(10,))
    for order in "<>":
        ragged = file.create_dataset(f"ragged{order}", (3,), h5py.vlen_dtype(f"{order}i4"))
        ragged[0], ragged[2] = np.array([1, 2, 3]), np.array([4])
    file.create_dataset("pairs", (1,), np.dtype((h5py.string_dtype(), (2,))))
    compact = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    compact.set_layout(h5py.h5d.COMPACT)
    file.create_dataset("compact", data=np.arange(5000), dcpl=compact)
    layout = h5py.VirtualLayout((2, 90), "i2")
    layout[:] = h5py.VirtualSource(".", "raw/data", SAMPLES.shape)[5:7]
    file.create_virtual_dataset("virtual", layout)
    return data


def add_references(file, data):
    file["time"] = np.arange(700) / 500
    file["time"].make_scale("seconds")
    data.dims[0].attach_scale(file["time"])
    data.dims[1].label = "channel"
    file.attrs["main"], file.attrs["part"] = data.ref, data.regionref[10:20, ::3]
    references = file.create_dataset("references", (3,), h5py.ref_dtype)
    references[0], references[2] = file.ref, file["raw"].ref
    record = np.dtype([("name", h5py.string_dtype()), ("n", ">i2"), ("to", h5py.ref_dtype)])
    file["index"] = np.array([("a", 1, data.ref), ("b", 2, file["time"].ref)], record)


def add_links(file, data):
    file["alias"], file["raw/up"] = data, file["/"]
    file["soft"], file["dangling"] = h5py.SoftLink("/raw/data"), h5py.SoftLink("/gone")
    file["outside"] = h5py.ExternalLink("other.h5", "/data")
    file.create_group("grüße")
    file.create_group(b"gr\xfc\xdfe")
    ordered = file.create_group("ordered", track_order=True)
    for name in "zyxwvutsrqponm":
        ordered[name] = ordered.attrs[name] = 1
    file.id.set_comment(b"raw", b"as recorded")


def add_named_types(file):
    file["z/state"] = h5py.enum_dtype({"off": 0, "on": 1}, "u1")
    file["z/state"].attrs["about"] = "a switch"
    file.create_dataset("states", data=np.arange(40000) % 2, dtype=file["z/state"])
    file.attrs.create("state", 1, dtype=file["z/state"])
    file["unlinked"] = np.dtype(">i8")
    file.create_dataset("orphan", data=[1, 2], dtype=file["unlinked"])
    del file["unlinked"]


def write_everything(path, **options):
    with h5py.File(path, "w", userblock_size=512, **options) as file:
        add_attributes(file)
        data = add_datasets(file)
        add_references(file, data)
        add_links(file, data)
        add_named_types(file)
    with open(path, "r+b") as raw:
        raw.write(b"a vendor's header")
    return path
