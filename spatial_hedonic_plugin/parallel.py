"""Independent pieces of work, on threads or on any `concurrent.futures.Executor`.

The caller's progress callback is called only in the caller's thread. That thread waits for the workers and calls it
regularly, so a run can be cancelled at once.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, Callable, TypeVar

from .errors import Cancelled
from .progress import Progress, silent, step, stoppable

Item = TypeVar("Item")
T = TypeVar("T")

MAX_THREADS = 4  # each holds a fit's working memory
ROWS_FOR_THREADS = 100_000  # smaller fits make such short calls that handing over the GIL costs more than it gains
POLL_SECONDS = 0.1  # between calls of the progress callback

_this_thread = threading.local()  # its `in_task` is true while the thread runs a task


def parallel_map(
    task: Callable[[Item, Progress], T],
    items: Sequence[Item],
    *,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> list[T]:
    """`task(item, progress)` for each item, in the items' order. If several fail, the earliest item's error is raised.

    Without an executor, threads do the work. A call from inside a task runs serially, because the cores are in use.
    """
    if executor is not None:
        return _gather(executor, task, items, progress)
    workers = 1 if _in_task() else min(len(items), _cores(), MAX_THREADS)
    if workers <= 1:
        return _serially(task, items, progress)
    return _on_threads(workers, task, items, progress)


def map_fits(
    task: Callable[[Item, Progress], T], items: Sequence[Item], rows: int, executor: Executor | None, progress: Progress
) -> list[T]:
    """As `parallel_map`, for whole fits of at least `rows` rows. Small fits run serially without an executor."""
    if executor is None and rows < ROWS_FOR_THREADS:
        return _serially(task, items, progress)
    return parallel_map(task, items, executor=executor, progress=progress)


def run_cancellable(call: Callable[[], T], check_cancelled: Callable[[], None]) -> T:
    """Runs one long call into a library that releases the GIL, and calls `check_cancelled` regularly while it waits.

    If that raises `Cancelled`, the call still runs to its end on its thread, and its result is ignored.
    """
    return _on_threads(1, lambda _item, _progress: call(), [None], lambda _fraction: check_cancelled())[0]


def _serially(task: Callable[[Item, Progress], T], items: Sequence[Item], progress: Progress) -> list[T]:
    return [task(item, step(progress, position, len(items))) for position, item in enumerate(items)]


def _in_task() -> bool:
    return getattr(_this_thread, "in_task", False)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _TaskProgress:
    """One task's progress callback. It stores the fraction done, for the caller's thread to read.

    Another process gets a new, unconnected copy. A task there reports nothing until it ends, and cannot be stopped.
    """

    def __init__(self) -> None:
        self.fraction = 0.0
        self.stopped = False

    def __call__(self, fraction: float) -> None:
        if self.stopped:
            raise Cancelled
        self.fraction = fraction

    def finish(self, _future: Future[Any]) -> None:
        self.fraction = 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return _TaskProgress, ()


def _on_threads(
    workers: int, task: Callable[[Item, Progress], T], items: Sequence[Item], progress: Progress
) -> list[T]:
    pool = ThreadPoolExecutor(workers)
    try:
        return _gather(pool, task, items, progress)
    finally:
        pool.shutdown(wait=False)


def _run_task(task: Callable[[Item, Progress], T], item: Item, callback: _TaskProgress) -> T:
    was_in_task = _in_task()
    _this_thread.in_task = True
    try:
        with stoppable(lambda: callback(callback.fraction)):
            return task(item, callback)
    finally:
        _this_thread.in_task = was_in_task


def _gather(
    executor: Executor, task: Callable[[Item, Progress], T], items: Sequence[Item], progress: Progress
) -> list[T]:
    """Submits all tasks, and waits for their results in order. On an error, it stops the tasks that are left."""
    callbacks = [_TaskProgress() for _ in items]
    futures: list[Future[T]] = []
    results = []

    def report() -> None:
        progress(sum(callback.fraction for callback in callbacks) / len(callbacks))

    try:
        for item, callback in zip(items, callbacks):
            report()
            # One partial with no arguments: Dask would search arguments for the keys of its own tasks.
            futures.append(executor.submit(partial(_run_task, task, item, callback)))
            futures[-1].add_done_callback(callback.finish)
        for future, callback in zip(futures, callbacks):
            while not (wait([future], POLL_SECONDS).done or future.cancelled()):
                report()
            results.append(future.result())
            callback.finish(future)
            report()
        return results
    finally:
        for future, callback in zip(futures, callbacks):
            callback.stopped = True
            future.cancel()
