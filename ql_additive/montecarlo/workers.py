"""Running tasks here, on threads or on an executor, with results in order."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_IN_FLIGHT = 64


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """Where tasks run. No pool outlives a call, so a fork inherits none."""

    threads: int | None = None
    executor: Executor | None = None

    def map(
        self, function: Callable[[_Task], _Result], tasks: Iterable[_Task], count: int
    ) -> Generator[_Result, None, None]:
        """Yield the result of each of ``count`` tasks. Closing the generator cancels the rest."""
        threads = self.threads or usable_cores()
        if self.executor is not None:
            yield from _in_order(self.executor, function, tasks, max(_IN_FLIGHT, threads))
        elif min(threads, count) == 1:
            yield from map(function, tasks)
        else:
            pool = ThreadPoolExecutor(min(threads, count), "ql_additive")
            try:
                yield from _in_order(pool, function, tasks, 4 * threads)
            finally:
                pool.shutdown(wait=False, cancel_futures=True)


def _in_order(
    executor: Executor, function: Callable[[_Task], _Result], tasks: Iterable[_Task], window: int
) -> Generator[_Result, None, None]:
    waiting = iter(tasks)
    running: deque[Future[_Result]] = deque()
    try:
        while True:
            for task in islice(waiting, window - len(running)):
                running.append(executor.submit(function, task))
            if not running:
                return
            while not wait([running[0]], timeout=0.1).done:
                pass  # wake now and then, so that Ctrl-C is seen on every platform
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()
