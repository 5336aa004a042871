"""A worker process for each of this machine's cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

_NICENESS = 10
_FORKS_WELL = sys.platform == "linux"


def count_cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def give_way() -> None:
    """An alarm on the same machine comes first, by ten to one.

    At the lowest priority of all, a machine that is busy with other things would starve the work.
    """
    os.nice(max(0, _NICENESS - os.nice(0)))


def _start_worker() -> None:
    give_way()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with suppress(ModuleNotFoundError):  # the plain install lacks it
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)  # for the libraries that are loaded already

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _end_workers(pool: Any) -> None:
    # A worker may end halfway through a result or a task. The pool would wait for the rest for
    # ever, if it kept its own copy of the worker's end of each pipe.
    pool._result_queue._writer.close()
    pool._call_queue._reader.close()
    for process in list(pool._processes.values()):
        process.terminate()


@contextmanager
def open_pool(workers: int, *, may_fork: bool = False) -> Iterator[Executor]:
    """Processes that are ended at once if the block raises.

    Forked ones need not import anything again, but neither gRPC nor a thread survives a fork.
    """
    context = multiprocessing.get_context("fork" if may_fork and _FORKS_WELL else "spawn")
    pool = ProcessPoolExecutor(workers, context, _start_worker)
    try:
        yield pool
    except BaseException:
        _end_workers(pool)
        raise
    finally:
        pool.shutdown(cancel_futures=True)
