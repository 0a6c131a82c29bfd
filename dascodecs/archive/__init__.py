"""Our store format, as docs/format-store.md specifies it, and the core under every command.

`archive.Archive` opens stores, `transaction.Transaction` commits to them, and `deleter` deletes
from them; docs/architecture.md lists the rest of the core. `records` has the manifest and the
folder's list, `kept` puts files together again, and `overview` has the tiles.

None of it goes through zarr-python, which reads a missing chunk as zeros, and cannot publish
several arrays in one step.
"""
