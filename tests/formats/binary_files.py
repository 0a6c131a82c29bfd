"""Small SEG-Y, miniSEED, NetCDF 3 and MATLAB 5 files, and what is read from such files."""

import math
import struct

import numpy as np

from dascodecs.formats.scan import Reading, scan
from tests.formats.vendors import NOON, SECOND

SEGY_WORDS = {2: "i4", 3: "i2", 4: "u4", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2"}
SEGY_WORDS |= {1: "u4", 12: "u8", 16: "u1"}
NOON_DATE = 2024, 122, 12, 0, 0


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def scanned(path, **options):
    return scan(path, Reading(**options))


def values_of(array):
    out = np.empty((array.rows, array.channels), array.dtype.newbyteorder("="))
    array.samples.read_into(out, 0, slice(0, array.rows), slice(0, array.channels))
    return out


def times_of(array):
    return array.times.read(slice(0, array.rows))


def stored_bytes(store):
    return sum(path.stat().st_size for path in store.rglob("*") if path.is_file())


def _with_fields(size, first_byte, order, fields):
    header = bytearray(size)
    for byte, (layout, *values) in fields.items():
        struct.pack_into(order + layout, header, byte - first_byte, *values)
    return bytes(header)


def segy_header(samples, code=5, order=">", fields=()):
    """`fields` are by the standard's byte number, as (layout, value)."""
    usual = {3217: ("H", 10000), 3221: ("H", samples & 0xFFFF), 3225: ("H", code), 3501: ("B", 1)}
    binary = _with_fields(400, 3201, order, usual | dict(fields))
    return "C 1 A TEST".ljust(3200).encode("cp037") + binary


def segy_traces(data, code=5, order=">", fields=(), extension=b""):
    usual = {115: ("H", len(data) & 0xFFFF), 117: ("H", 10000), 157: ("5h", *NOON_DATE)}
    header = _with_fields(240, 1, order, usual | dict(fields)) + extension
    if code in (7, 15):
        endian = "big" if order == ">" else "little"
        lines = [b"".join(int(v).to_bytes(3, endian, signed=code == 7) for v in t) for t in data.T]
    else:
        lines = [trace.astype(order + SEGY_WORDS[code]).tobytes() for trace in data.T]
    return b"".join(header + line for line in lines)


def segy(path, data, code=5, order=">", of_file=(), of_traces=()):
    header = segy_header(len(data), code, order, of_file)
    return write(path, header + segy_traces(data, code, order, of_traces))


def to_ibm(values):
    """Normalised IBM floats, by their definition; bits that do not fit are dropped."""
    size = np.abs(values.astype("f8"))
    exponents = -(-np.frexp(size)[1] // 4)
    fractions = np.floor(size / 16.0**exponents * 2**24).astype("u4")
    words = np.where(size > 0, (exponents + 64).astype("u4") << 24 | fractions, 0).astype("u4")
    return words | np.signbit(values).astype("u4") << 31


def from_ibm(word):
    size = math.ldexp(word & 0xFFFFFF, 4 * ((word >> 24 & 127) - 64) - 24)
    return -size if word >> 31 else size


def ibm_segy(path, data):
    """`data` is rounded in place to what IBM floats hold."""
    words = to_ibm(data)
    data[...] = np.vectorize(from_ibm)(words.astype(object))
    return segy(path, words, code=1)


def mseed_records(samples, station, start=NOON, rate=100.0, encoding=11, version=2, length=512):
    import pymseed

    record = pymseed.MS3Record(reclen=length, encoding=encoding)
    record.sourceid, record.formatversion = f"FDSN:XX_{station}__H_S_F", version
    record.starttime, record.samprate = start, rate
    kind = {"int32": "i", "float32": "f", "float64": "d"}[samples.dtype.name]
    return list(record.generate(np.ascontiguousarray(samples), kind))


def mseed(path, data, **options):
    channels = (mseed_records(samples, i, **options) for i, samples in enumerate(data.T))
    return write(path, b"".join(record for records in channels for record in records))


def netcdf3(path, data, records=True, version=1):
    from scipy.io import netcdf_file

    path.parent.mkdir(parents=True, exist_ok=True)
    with netcdf_file(path, "w", version=version) as file:
        file.createDimension("time", None if records else len(data))
        file.createDimension("distance", data.shape[1])
        distance = file.createVariable("distance", "d", ("distance",))
        distance[:], distance.units = 10 + 2 * np.arange(data.shape[1]), "m"
        time = file.createVariable("time", "i", ("time",))
        time[: len(data)] = 10 * np.arange(len(data))
        time.units = f"ms since {np.datetime64(NOON // SECOND, 's')}"
        strain = file.createVariable("strain", data.dtype, ("time", "distance"))
        strain[: len(data)], strain.scale_factor = data, 0.5
    return path


def matlab5(path, data, compressed=False, **others):
    from scipy.io import savemat

    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, {**others, "strain": data}, do_compression=compressed)
    return path
