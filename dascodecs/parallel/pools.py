"""The two pools of threads that a process has: `processor_pool` computes, and `io_pool` waits.

A task may wait for tasks that it has submitted itself, to either pool, and for those that were
submitted before it by the same caller. Neither can hang. The tasks that tasks submit form a level
of their own, with its own share of threads, and within a level tasks begin in their order.

A thread ends soon after its last task, and its workspaces go with it. A forked child starts with
empty pools.
"""

import atexit
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from dascodecs.system.processes import after_fork_in_child
from dascodecs.system.resources import cores, memory

Item = TypeVar("Item")
Result = TypeVar("Result")

# There are more computing threads than cores, since their tasks also wait for the disk.
_MOST_SPARE_THREADS = 4
_THREAD_BYTES = 512 << 20
# A disk reaches its speed only with several synced writes under way, and so does a network.
_IO_THREADS = 16
_IDLE_SECONDS = 2.0


class _ThisThread(threading.local):
    # The level of the tasks that this thread submits: 0, or one more than its own task's.
    level = 0


_this_thread = _ThisThread()


@dataclass(eq=False)
class _Task:
    call: Callable[[], Any]
    future: Future[Any]
    level: int


@dataclass
class _Level:
    running: set[Future[Any]] = field(default_factory=set)
    waiting: deque[_Task] = field(default_factory=deque)


class Pool:
    """Threads that run tasks. `count_threads` says how many tasks of one level run at once."""

    def __init__(self, name: str, count_threads: Callable[[], int]) -> None:
        self._name = name
        self._count_threads = count_threads
        self._reset()
        after_fork_in_child(self._reset)
        atexit.register(self._wait_for_running_tasks)

    @property
    def threads(self) -> int:
        """How many tasks run at once."""
        return self._count_threads()

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        """Start ``function(*arguments)``. The caller has to wait for it, as `results` does."""
        future: Future[Result] = Future()
        self._enter(partial(function, *arguments), future)
        return future

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None
    ) -> Generator[Result, None, None]:
        """Yield ``function(item)`` for each item, in the items' order.

        At most `at_once` items are taken ahead of the result that is yielded next. When a failure
        is raised, or the generator is closed, none of its tasks is running or will run.
        """
        window = at_once or 2 * self.threads
        remaining = iter(items)
        futures: deque[Future[Result]] = deque()
        try:
            while True:
                for item in islice(remaining, window - len(futures)):
                    futures.append(Future())
                    self._enter(partial(function, item), futures[-1])
                if not futures:
                    return
                yield futures[0].result()
                futures.popleft()
        finally:
            stop(futures)

    def as_finished(
        self, function: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None
    ) -> Generator[Result, None, None]:
        """Yield ``function(item)`` for each item as soon as it is ready; otherwise as `map`."""
        window = at_once or 2 * self.threads
        remaining = iter(items)
        futures: list[Future[Result]] = []
        try:
            while True:
                for item in islice(remaining, window - len(futures)):
                    futures.append(Future())
                    self._enter(partial(function, item), futures[-1])
                if not futures:
                    return
                finished = wait(futures, return_when=FIRST_COMPLETED).done
                for future in [future for future in futures if future in finished]:
                    futures.remove(future)
                    yield future.result()
        finally:
            stop(futures)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._levels: defaultdict[int, _Level] = defaultdict(_Level)
        # The inboxes of idle threads. The last to rest works next, so that the others can end.
        self._idle: list[SimpleQueue[_Task]] = []

    def _enter(self, call: Callable[[], Any], future: Future[Any]) -> None:
        """Give a task to a thread, or queue it if its level has all the threads that it may."""
        task = _Task(call, future, _this_thread.level)
        limit = self.threads
        with self._lock:
            level = self._levels[task.level]
            if level.waiting or len(level.running) >= limit:
                level.waiting.append(task)
                return
            future.set_running_or_notify_cancel()
            level.running.add(future)
            if self._idle:
                self._idle.pop().put(task)
                return
        inbox: SimpleQueue[_Task] = SimpleQueue()
        inbox.put(task)
        try:
            threading.Thread(target=self._serve, args=[inbox], name=self._name, daemon=True).start()
        except RuntimeError:  # no thread can be started, as when Python is ending
            self._run_level(task, None)

    def _serve(self, inbox: SimpleQueue[_Task]) -> None:
        while True:
            try:
                self._run_level(inbox.get(timeout=_IDLE_SECONDS), inbox)
            except Empty:
                with self._lock:
                    if inbox in self._idle:
                        self._idle.remove(inbox)
                        return

    def _run_level(self, first: _Task, inbox: SimpleQueue[_Task] | None) -> None:
        """Run a task, and then those that wait at its level. `inbox` is then listed as idle."""
        task: _Task | None = first
        while task is not None:
            own_level, _this_thread.level = _this_thread.level, task.level + 1
            try:
                announce = partial(task.future.set_result, task.call())
            except BaseException as error:
                announce = partial(task.future.set_exception, error)
            _this_thread.level = own_level
            # This thread is free before the caller hears, and so takes the caller's next task.
            task = self._next_after(task, inbox)
            announce()
            del announce

    def _next_after(self, ended: _Task, inbox: SimpleQueue[_Task] | None) -> _Task | None:
        with self._lock:
            level = self._levels[ended.level]
            level.running.discard(ended.future)
            while level.waiting:
                task = level.waiting.popleft()
                if task.future.set_running_or_notify_cancel():
                    level.running.add(task.future)
                    return task
            if inbox is not None:
                self._idle.append(inbox)
        return None

    def _wait_for_running_tasks(self) -> None:
        """Keep Python from ending in the middle of a task whose caller has not waited for it."""
        with self._lock:
            running = [future for level in self._levels.values() for future in level.running]
        wait(running)


def results(futures: Iterable[Future[Result]]) -> list[Result]:
    """Wait for all the futures, and only then give their results or raise the first failure."""
    started: list[Future[Result]] = []
    try:
        started.extend(futures)
    finally:
        wait(started)
    return [future.result() for future in started]


def stop(futures: Sequence[Future[Any]]) -> None:
    """Cancel the tasks that have not begun, and wait for the others."""
    # Last first: a task that has begun may be waiting for an earlier one.
    wait([future for future in reversed(futures) if not future.cancel()])


def _count_computing_threads() -> int:
    count = cores()
    spare = min(count - 1, _MOST_SPARE_THREADS)
    return max(1, min(count + spare, memory() // _THREAD_BYTES))


processor_pool = Pool("dascodecs-processor", _count_computing_threads)
io_pool = Pool("dascodecs-io", lambda: _IO_THREADS)
