"""One map for all parallel work: on this machine's cores, or on a Dask cluster."""

import functools
import operator
import pickle
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")

_thread_pools = functools.cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """Return a context in which BLAS uses one thread.

    More threads only slow many narrow fits, badly under load, and make their sums vary.
    """
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


def parallel_map(
    work: Callable[[_Task], _Answer],
    tasks: Sequence[_Task],
    n_jobs: int = 1,
    scheduler: str | None = None,
    *,
    threads: bool = False,
) -> Generator[_Answer, None, None]:
    """Yield `work(task)` in the order of the tasks. Closing the generator cancels the rest.

    Parameters
    ----------
    work : callable
        A function of one task.
    tasks : sequence
        Its arguments.
    n_jobs : int
        Cores to use; -1 is all.
    scheduler : str, optional
        The address of a Dask cluster, to use in their place.
    threads : bool
        Use threads and not processes. They start at once and share memory, and suit work that
        lets go of Python's lock.
    """
    if scheduler:
        yield from _on_cluster(work, tasks, scheduler)
    elif n_jobs == 1 or len(tasks) == 1:
        yield from map(work, tasks)
    else:
        yield from _on_cores(work, tasks, n_jobs, threads)


def _on_cores(
    work: Callable[[_Task], _Answer], tasks: Sequence[_Task], n_jobs: int, threads: bool
) -> Generator[_Answer, None, None]:
    """Yield the answers in order, from joblib's workers on this machine."""
    import joblib

    pool = joblib.Parallel(
        n_jobs,
        return_as="generator",
        batch_size=1,
        max_nbytes=None,
        require="sharedmem" if threads else None,
    )
    answers = pool(map(joblib.delayed(work), tasks))
    try:
        for answer in answers:  # noqa: UP028 (`yield from` would close it outside the filter)
            yield answer
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib warns that tasks were cancelled
            answers.close()


def _on_cluster(
    work: Callable[[_Task], _Answer], tasks: Sequence[_Task], address: str
) -> Generator[_Answer, None, None]:
    """Yield the answers in order, from the Dask cluster at this address."""
    try:
        import distributed
    except ImportError:
        raise ValueError("a scheduler needs Dask: install structtest's 'cluster' extra") from None

    with distributed.Client(address, timeout=10, set_as_default=False) as client:
        # The work holds the data. As a task it is sent once, and is made again if a worker dies.
        pickled = distributed.protocol.pickle.dumps(work)
        shared_work = client.submit(pickle.loads, pickled, pure=False)

        futures = [client.submit(operator.call, shared_work, task, pure=False) for task in tasks]
        for future in futures:
            yield future.result()
