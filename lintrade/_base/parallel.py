"""Independent tasks on the calling thread, on a thread pool made for the call, or on an executor."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import is_dataclass
from itertools import repeat, starmap, takewhile
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from lintrade._base import checks

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Result = TypeVar("Result")
Other = TypeVar("Other")

# Tasks handed out ahead of the one awaited: enough to fill a cluster, few enough to bound the memory.
_REMOTE_BACKLOG = 1024


class _Worker(threading.local):
    stop: threading.Event | None = None


worker = _Worker()
"""`worker.stop` is set when the call that owns this thread has been interrupted."""


class Pool(NamedTuple):
    """Where a call's tasks run. How work is cut into tasks never depends on it, so results do not."""

    workers: int = 1
    executor: Executor | None = None

    def map(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], backlog: int | None = None
    ) -> Generator[Result, None, None]:
        """Yield ``function(*task)`` for each task, in order. A `backlog` limits those under way."""
        if self.executor is not None:
            yield from _in_order(self.executor, function, tasks, backlog or _REMOTE_BACKLOG)
        elif self.workers == 1:
            yield from starmap(function, tasks)
        else:
            from concurrent.futures import ThreadPoolExecutor

            with ThreadPoolExecutor(self.workers, "lintrade") as threads:
                yield from _in_order(threads, function, tasks, backlog or 4 * self.workers)

    @property
    def local(self) -> Pool:
        """The pool without its executor, for tasks whose data is not worth sending anywhere."""
        return Pool(self.workers)

    def both(self, first: Callable[[], Result], second: Callable[[], Other]) -> tuple[Result, Other]:
        """Make two calls. With several workers, the second has a thread of its own."""
        if self.workers == 1:
            return first(), second()
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(1, "lintrade") as thread:
            other = thread.submit(second)
            return first(), _wait(other)

    def ahead(self, items: Iterator[Result]) -> Generator[Result, None, None]:
        """Yield the items. With several workers, the next few are made meanwhile on a thread of their own."""
        if self.workers == 1:
            yield from items
            return
        from concurrent.futures import ThreadPoolExecutor

        with (
            ThreadPoolExecutor(1, "lintrade") as thread,
            closing(_in_order(thread, next, repeat((items, None)), 2)) as made,
        ):
            yield from takewhile(lambda item: item is not None, made)


class _Call(Generic[Result]):
    """A task's function, wrapped so that on a thread of this process it sees its call's `stop`.

    `key` is unique to the call: Dask merges equal tasks, so cancelling one call would cancel another's.
    """

    def __init__(self, function: Callable[..., Result], key: bytes, stop: threading.Event | None) -> None:
        self.function, self.key, self.stop = function, key, stop

    def __call__(self, *task: Any) -> Result:
        outer, worker.stop = worker.stop, self.stop
        try:
            return self.function(*_aligned(task))
        finally:
            worker.stop = outer

    def __reduce__(self) -> tuple[Any, ...]:
        return _Call, (self.function, self.key, None)


def _aligned(part: Any) -> Any:
    """Return a task, or a part of one, with copies of any unaligned arrays, such as a network may deliver.

    A part without any is returned as it is, since other threads may be using it.
    """
    if isinstance(part, np.ndarray):
        return part if part.flags.aligned else part.copy("K")
    is_record = is_dataclass(part) and not isinstance(part, type) and hasattr(part, "__dict__")
    if not (is_record or type(part) in (tuple, list, dict) or hasattr(type(part), "_make")):
        return part
    named = dict(vars(part) if is_record else part if type(part) is dict else enumerate(part))
    copies = {key: found for key, value in named.items() if (found := _aligned(value)) is not value}
    if not copies:
        return part
    if is_record:
        vars(part).update(copies)
        return part
    named |= copies
    return named if type(part) is dict else getattr(part, "_make", type(part))(named.values())


SERIAL = Pool()


def make_pool(workers: Any, executor: Any) -> Pool:
    if executor is None and type(workers) is int and workers == 1:
        return SERIAL
    workers = checks.count("workers", workers, least=-1)
    if workers == 0:
        raise ValueError("workers must be at least 1, or -1 for every core, not 0")
    if executor is not None and workers != 1:
        raise ValueError(f"give workers or executor, not both (workers={workers})")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {type(executor).__name__}"
        )
    if callable(getattr(executor, "get_executor", None)):  # a Dask Client, whose futures are its own kind
        executor = executor.get_executor(pure=False)
    if workers == -1:
        workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return Pool(workers, executor)


def check_stop() -> None:
    """Raise KeyboardInterrupt in a worker whose call has been interrupted."""
    if worker.stop is not None and worker.stop.is_set():
        raise KeyboardInterrupt


def _in_order(
    executor: Executor, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], backlog: int
) -> Generator[Result, None, None]:
    pending: deque[Future[Result]] = deque()
    stop = threading.Event()
    call = _Call(function, os.urandom(16), stop)
    try:
        for task in tasks:
            pending.append(executor.submit(call, *task))
            while len(pending) >= backlog or (pending and pending[0].done()):
                yield _wait(pending[0])
                pending.popleft()
        while pending:
            yield _wait(pending[0])
            pending.popleft()
    finally:
        stop.set()
        for future in pending:
            future.cancel()


def _wait(future: Future[Result]) -> Result:
    if os.name == "nt":  # where a wait without a time limit ignores Ctrl-C
        from concurrent.futures import wait

        while not wait([future], timeout=0.2).done:
            pass
    return future.result()
