"""One map for all parallel work: on this machine's cores, or on a Dask cluster."""

import functools
import operator
import pickle
import warnings
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
_R = TypeVar("_R")


_thread_pools = functools.cache(ThreadpoolController)


def one_thread() -> Any:
    """BLAS threads only slow many narrow fits, badly under load, and make their sums vary."""
    return _thread_pools().limit(limits=1, user_api="blas")


def parallel_map(
    work: Callable[[_T], _R],
    tasks: Sequence[_T],
    n_jobs: int = 1,
    scheduler: str | None = None,
    *,
    threads: bool = False,
) -> Generator[_R, None, None]:
    """Results in the order of the tasks. Closing the generator cancels the rest.

    `threads` start at once and share memory, and suit work that lets go of Python's lock.
    """
    if scheduler:
        yield from _on_cluster(work, tasks, scheduler)
    elif n_jobs == 1 or len(tasks) == 1:
        yield from map(work, tasks)
    else:
        import joblib

        memory = {"max_nbytes": None, "require": "sharedmem" if threads else None}
        pool = joblib.Parallel(n_jobs, return_as="generator", batch_size=1, **memory)
        results = pool(map(joblib.delayed(work), tasks))
        try:
            for result in results:  # noqa: UP028 (`yield from` would close it outside the filter)
                yield result
        finally:
            with warnings.catch_warnings(action="ignore"):  # that tasks were cancelled
                results.close()


def _on_cluster(
    work: Callable[[_T], _R], tasks: Sequence[_T], address: str
) -> Generator[_R, None, None]:
    try:
        import distributed
    except ImportError:
        raise ValueError("a scheduler needs Dask: install structtest's 'cluster' extra") from None
    with distributed.Client(address, timeout=10, set_as_default=False) as client:
        # The work holds the data. As a task it is sent once, and is made again if a worker dies.
        shared = client.submit(pickle.loads, distributed.protocol.pickle.dumps(work), pure=False)
        for future in [client.submit(operator.call, shared, x, pure=False) for x in tasks]:
            yield future.result()
