"""Source files that are large, or say that they are. Their samples are holes, and take no room."""

import io
import math
import os
import struct

import numpy as np

from tests.formats import binary_files, tdms_files

NETCDF_DATA = 4096


def sparse(path, head, size):
    os.truncate(binary_files.write(path, head), size)
    return path


def npy(path, shape, dtype="|i1", size=None):
    """`size` is that of the samples that the file holds; by default all that it states."""
    header = {"shape": shape, "fortran_order": False, "descr": dtype}
    np.lib.format.write_array_header_1_0(head := io.BytesIO(), header)
    size = math.prod(shape) * np.dtype(dtype).itemsize if size is None else size
    return sparse(path, head.getvalue(), head.tell() + size)


def netcdf(path, dimensions, variables, size, records=0):
    """CDF-5, of int16. A variable is the numbers of its dimensions, and its place in the data."""

    def text(name):
        return struct.pack(">q", len(name)) + name.encode() + bytes(-len(name) % 4)

    head = b"CDF\5" + struct.pack(">qIq", records, 10, len(dimensions))
    head += b"".join(text(name) + struct.pack(">q", n) for name, n in dimensions.items())
    head += bytes(12) + struct.pack(">Iq", 11, len(variables))
    for name, (numbers, offset) in variables.items():
        head += text(name) + struct.pack(f">q{len(numbers)}q", len(numbers), *numbers)
        head += bytes(12) + struct.pack(">IqQ", 3, 0, NETCDF_DATA + offset)
    return sparse(path, head, NETCDF_DATA + size)


def tdms_chunks(path, count):
    """Two channels that take turns every two rows, so that each chunk is a piece."""
    head = tdms_files.segment(tdms_files.channels(np.zeros((2, 2), "i2")), b"")
    length = struct.pack("<Q", len(head) - 28 + 8 * count)
    return sparse(path, head[:12] + length + head[20:], len(head) + 8 * count)


def segy(path, samples, traces, size=None):
    """Revision 2, of int16. `size` is that of the traces that the file holds."""
    head = binary_files.segy_header(0, 3, fields={3501: ("B", 2), 3269: ("I", samples)})
    return sparse(path, head, len(head) + (size or traces * (240 + 2 * samples)))
