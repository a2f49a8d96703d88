"""Independent pieces of work, on threads or on any `concurrent.futures.Executor`.

The caller's progress callback is only ever called in the caller's thread, which waits, and so can cancel at once.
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
PATIENCE = 0.1  # seconds between calls of the callback

_here = threading.local()


def parallel_map(
    task: Callable[[Item, Progress], T],
    items: Sequence[Item],
    *,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> list[T]:
    """`task(item, progress)` for each item, in the items' order. Of several errors, the first item's is raised.

    Without an executor, threads do the work. Inside a task the cores are taken, so its own pieces run one by one.
    """
    if executor is not None:
        return _gather(executor, task, items, progress)
    workers = 1 if getattr(_here, "busy", False) else min(len(items), _cores(), MAX_THREADS)
    if workers <= 1:
        return _in_turn(task, items, progress)
    return _on_threads(workers, task, items, progress)


def map_fits(
    task: Callable[[Item, Progress], T], items: Sequence[Item], rows: int, executor: Executor | None, progress: Progress
) -> list[T]:
    """As `parallel_map`, for whole fits of at least `rows` rows. Small ones run in turn unless there is an executor."""
    if executor is None and rows < ROWS_FOR_THREADS:
        return _in_turn(task, items, progress)
    return parallel_map(task, items, executor=executor, progress=progress)


def run_cancellable(call: Callable[[], T], check_cancelled: Callable[[], None]) -> T:
    """For one long call into a library that releases the GIL: `check_cancelled` is called meanwhile, and may cancel.

    A cancelled call is abandoned, and ends unseen.
    """
    return _on_threads(1, lambda _item, _progress: call(), [None], lambda _fraction: check_cancelled())[0]


def _in_turn(task: Callable[[Item, Progress], T], items: Sequence[Item], progress: Progress) -> list[T]:
    return [task(item, step(progress, position, len(items))) for position, item in enumerate(items)]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Share:
    """One task's callback, which keeps its fraction for the caller. Sent to another process, it is a fresh one."""

    def __init__(self) -> None:
        self.fraction, self.stopped = 0.0, False

    def __call__(self, fraction: float) -> None:
        if self.stopped:
            raise Cancelled
        self.fraction = fraction

    def finish(self, _future: Future[Any]) -> None:
        self.fraction = 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return _Share, ()


def _on_threads(
    workers: int, task: Callable[[Item, Progress], T], items: Sequence[Item], progress: Progress
) -> list[T]:
    pool = ThreadPoolExecutor(workers)
    try:
        return _gather(pool, task, items, progress)
    finally:
        pool.shutdown(wait=False)


def _work(task: Callable[[Item, Progress], T], item: Item, share: _Share) -> T:
    before, _here.busy = getattr(_here, "busy", False), True
    try:
        with stoppable(lambda: share(share.fraction)):
            return task(item, share)
    finally:
        _here.busy = before


def _gather(
    executor: Executor, task: Callable[[Item, Progress], T], items: Sequence[Item], progress: Progress
) -> list[T]:
    shares = [_Share() for _ in items]
    futures: list[Future[T]] = []
    results = []

    def report() -> None:
        progress(sum(share.fraction for share in shares) / len(shares))

    try:
        for item, share in zip(items, shares):
            report()
            futures.append(executor.submit(partial(_work, task, item, share)))  # whole, or Dask would look for keys
            futures[-1].add_done_callback(share.finish)
        for future, share in zip(futures, shares):
            while not (wait([future], PATIENCE).done or future.cancelled()):
                report()
            results.append(future.result())
            share.finish(future)
            report()
        return results
    finally:
        for future, share in zip(futures, shares):
            share.stopped = True
            future.cancel()
