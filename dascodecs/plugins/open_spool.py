"""`open_spool`: a store as a DASCore spool."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dascodecs.errors import OptionError
from dascodecs.formats import vendor
from dascodecs.reading.bounds import Bounds, Spans
from dascodecs.reading.selection import select
from dascodecs.storage import StrPath, locate

if TYPE_CHECKING:
    from dascore import BaseSpool


def open_spool(
    store: StrPath,
    time: Bounds = None,
    distance: Bounds = None,
    *,
    channel: Bounds = None,
    group: str = "",
    storage_options: Mapping[str, Any] | None = None,
) -> BaseSpool:
    """Open a store as a DASCore spool, with a patch for each run without a gap.

    Samples are read when a patch is taken, and only those that ``select`` and ``chunk`` have
    left in it. They are physical values, as from ``open_archive(scaled=True)``. Unlike
    ``dascore.spool``, it takes URLs and writes no index.

    Parameters
    ----------
    store : path or URL
        A store, or a folder of stores, which need not be alike.
    time, distance, channel, group, storage_options : optional
        As for `open_archive`.

    Returns
    -------
    dascore.BaseSpool
        Its ``update()`` gives a spool of what the store holds by then.

    Examples
    --------
    >>> import tempfile, numpy as np, dascodecs
    >>> with tempfile.TemporaryDirectory() as store:
    ...     with dascodecs.StreamWriter(store, 3, "i2", 10, start_time="2024-05-01") as writer:
    ...         writer.write(np.zeros((40, 3), "i2"))
    ...         writer.write(np.ones((20, 3), "i2"), "2024-05-01T00:01")  # after a gap
    ...     [patch.shape for patch in dascodecs.open_spool(store)]
    [(40, 3), (20, 3)]
    """
    if not vendor.available():
        raise OptionError("a spool needs DASCore: install dascodecs[das]")
    from dascodecs.plugins.store_spool import StoreSpool

    selection = select(locate(store, storage_options), Spans.of(time, distance, channel), group)
    selection.warn_if_empty()
    return StoreSpool(selection)
