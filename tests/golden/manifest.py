"""Where the golden frames and stores are, and what is recorded of the arrays in them."""

import hashlib
import json
from pathlib import Path

import numpy as np

from tests.common import raw_bytes

FRAMES = Path(__file__).parent / "frames"
STORES = Path(__file__).parent / "stores"


def describe(array):
    """An entry of the manifest. The hash is of the bytes in memory order, padding included."""
    fortran = array.flags.f_contiguous and not array.flags.c_contiguous
    return {
        "sha256": hashlib.sha256(raw_bytes(array.T if fortran else array)).hexdigest(),
        "dtype": json.loads(json.dumps(np.lib.format.dtype_to_descr(array.dtype))),
        "shape": list(array.shape),
        "order": "F" if fortran else "C",
    }


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def read(folder=FRAMES):
    return json.loads((folder / "manifest.json").read_text())


def write(entries, folder=FRAMES):
    lines = [f"{json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries)]
    (folder / "manifest.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
