"""`watch`."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dascodecs.archive.folder import locked
from dascodecs.archive.outputs import refuse_inside_store
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import DamagedStoreError, OptionError, SourceError, StoreError
from dascodecs.jobs.watch.watcher import Watcher
from dascodecs.notes import Option
from dascodecs.packing.options import declared, takes_options
from dascodecs.packing.request import Request
from dascodecs.parallel.runner import Runner
from dascodecs.storage import Folder, StrPath, local_path, locate

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

_RETRY_SECONDS = 30.0


@takes_options(watch=True)
def watch(
    folder: StrPath,
    dest: StrPath,
    codec: FrameCodec | str | None = None,
    client: Client | str | None = None,
    *,
    settle: float = 5.0,
    poll: float = 1.0,
    once: bool = False,
    stop: threading.Event | None = None,
    workers: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> dict[Path, str]:
    """Repack each file that appears in a folder, once it is complete, and again if it changes.

    It logs each file to the logger ``dascodecs``. No source is ever changed or deleted.

    Parameters
    ----------
    folder : path
        Searched at any depth.
    dest, codec, client, workers, storage_options
        As for `repack`.
    settle : float
        A file counts as complete once it has not changed for so many seconds.
    poll : float
        The seconds between looks.
    once : bool
        Return when the files that are there have been dealt with.
    stop : threading.Event, optional
        Return, after the present file, once this is set.
    **options

    Returns
    -------
    dict
        Why each file in the folder that should be stored is not.

    Examples
    --------
    >>> import pathlib, tempfile, dascodecs
    >>> with tempfile.TemporaryDirectory() as raw, tempfile.TemporaryDirectory() as store:
    ...     _ = pathlib.Path(raw, "a.log").write_text("started")
    ...     dascodecs.watch(raw, store, all_files=True, once=True, settle=0)
    ...     dascodecs.verify(store, sources=raw).ok
    {}
    True
    """
    if unknown := options.keys() - {option.name for option in declared(watch=True)}:
        raise TypeError(f"watch() got an unexpected keyword argument {min(unknown)!r}")
    for name, seconds in ("settle", settle), ("poll", poll):
        if not (isinstance(seconds, Real) and 0 <= seconds <= threading.TIMEOUT_MAX):
            raise OptionError(
                f"{Option(name)} must be a number of seconds from 0 up, not {seconds!r}"
            )
    request, stop = Request.of(codec, **options), stop or threading.Event()
    top = Path(os.path.realpath(local_path(folder, "watched folder")))
    if not os.path.isdir(top):
        raise SourceError(f"{folder}: no such folder")
    location = locate(dest, storage_options)
    if isinstance(location, Folder):
        refuse_inside_store(location.parent)
    with Runner(client, workers) as runner, locked(location) as held:
        watcher = Watcher(top, held, request, runner, settle)
        log.info("watching %s", folder)
        while not stop.is_set():
            pause = poll
            try:
                watcher.look(stop, last=once)
            except DamagedStoreError:
                raise
            except (StoreError, SourceError) as error:
                # A full disk may be cleared, and a network folder may come back.
                if once:
                    raise
                log.error("%s; trying again in %.0f s", error, pause := _RETRY_SECONDS)
            if once and not watcher.waiting:
                break
            stop.wait(pause)
        if once:
            watcher.give_up()
        return watcher.failed
