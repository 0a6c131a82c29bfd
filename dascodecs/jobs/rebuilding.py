"""Writing a stored file out, as `restore` does for good and `verify` for a moment."""

import os
from pathlib import Path

from dascodecs.formats.model import sha256
from dascodecs.formats.refill import refill
from dascodecs.store.manifest import BYTES, VALUES
from dascodecs.store.rebuild import Rebuilder


def write_out(rebuilder: Rebuilder, path: Path, durably: bool) -> str:
    """Write a new file, and prove it. Returns the promise that it keeps."""
    with path.open("xb") as file:
        file.writelines(rebuilder.content())
        file.flush()
        if rebuilder.header.packed:
            refill(path, rebuilder)
        else:
            rebuilder.confirm()
        if durably:
            os.fsync(file.fileno())
    kept = rebuilder.recipe.kept
    is_exact = kept.promise == BYTES or sha256(path) == kept.sha256
    return BYTES if is_exact else VALUES
