"""Making sure that a dask worker and its client have the same dascodecs.

Another version could write objects that this one's manifest does not describe. A worker may join
at any moment, so each task asks before it begins. The function that asks travels by value, and
the task inside it as bytes: a worker that lacks our modules can still give the answer.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from distributed.protocol.pickle import dumps

from dascodecs.errors import ClusterError

Result = TypeVar("Result")

# Marks the error of a worker that refuses, which cannot be one of our own classes.
_REFUSAL = "another dascodecs"


@cache
def source_digest() -> str:
    """Tells apart two states of the code that have the same version number."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


def guarded(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function`, for a worker: it runs only there where dascodecs is the same as here."""
    ours = f"dascodecs {import_module('dascodecs').__version__} (build {source_digest()})"
    content, refusal, this_module = dumps(function), _REFUSAL, __name__

    # It may use no name of this module, since the worker would have to import it.
    def dascodecs_task(*arguments: Any) -> Any:
        import importlib
        import pickle
        import socket

        theirs = "no dascodecs"
        try:
            theirs = f"dascodecs {importlib.import_module('dascodecs').__version__}"
            theirs += f" (build {importlib.import_module(this_module).source_digest()})"
        except (ImportError, AttributeError) as error:
            if theirs == "no dascodecs":
                theirs += f" ({error})"
        if theirs != ours:
            raise RuntimeError(refusal, socket.gethostname(), theirs, ours)
        return pickle.loads(content)(*arguments)

    return dascodecs_task


def refusal_in(error: BaseException) -> ClusterError | None:
    """The error to raise, if this one is a `guarded` function's refusal."""
    if not (isinstance(error, RuntimeError) and error.args[:1] == (_REFUSAL,)):
        return None
    _, host, theirs, ours = error.args
    return ClusterError(
        f"a dask worker on {host} has {theirs}, but this job runs {ours}; "
        "install the same version on every worker, and start the workers again"
    )
