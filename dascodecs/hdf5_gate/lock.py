"""The lock that every call of h5py holds.

It is h5py's own lock, and not a second one around it, for three reasons:

1. A user's threads may call h5py beside ours, and they take only that one.
2. h5py takes it to free an object. So none is freed outside it, not even by the garbage collector.
3. Two locks could be taken in two orders: a user may call us from one of h5py's callbacks.

A thread may take it again while it holds it. It must not be held across a ``yield``, nor while
waiting for another thread, which may need it to collect garbage.
"""

from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any

from h5py._objects import phil

from dascodecs.system.processes import hold_across_forks

LOCK: AbstractContextManager[Any] = phil

# A fork waits until no other thread is inside HDF5. Otherwise the child would get HDF5's state half
# changed, and a lock that nobody is left to release. Older releases of h5py do not see to this.
hold_across_forks(phil.acquire, phil.release)


class LowLevel:
    """One of h5py's low-level modules, whose functions hold the lock while they run."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._module, name)
        if isinstance(member, type) or not callable(member):
            return member

        def locked(*arguments: Any, **options: Any) -> Any:
            with LOCK:
                return member(*arguments, **options)

        return locked
