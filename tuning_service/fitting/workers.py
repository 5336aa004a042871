"""Where tuning's tasks run: in this process, on the local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from onsetwatch.errors import OnsetwatchError

T = TypeVar("T")
Progress = Callable[[float, str], None]
"""Told the share that is done, and what is going on. It cancels the work by raising."""
_MAX_LOCAL_WORKERS = 8


@dataclass(frozen=True)
class Workers:
    executor: Executor | None = None
    """None runs the tasks here, one after another."""
    progress: Progress = lambda share, doing: None

    def within(self, start: float, end: float) -> "Workers":
        """The same workers, for a stage that takes this part of the whole."""
        return Workers(
            self.executor, lambda s, doing: self.progress(start + s * (end - start), doing)
        )

    def run(self, doing: str, work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> list[T]:
        if self.executor is None:
            results: list[T] = []
            for task in tasks:
                self.progress(len(results) / len(tasks), doing)
                results.append(work(*task))
            return results
        futures = [self.executor.submit(work, *task) for task in tasks]
        pending = set(futures)
        try:
            while pending:
                self.progress(1 - len(pending) / len(futures), doing)
                done, pending = wait(pending, 0.5, FIRST_COMPLETED)
                for future in done:
                    future.result()
        except BrokenProcessPool:
            raise OnsetwatchError("a worker process died, perhaps for lack of memory") from None
        finally:
            for future in pending:
                future.cancel()
        return [future.result() for future in futures]


def _start_worker() -> None:
    os.nice(19)  # an alarm on the same machine comes first
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    threadpool_limits(1)  # for the libraries that are loaded already

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def open_executor(dask_address: str | None = None) -> Iterator[Executor]:
    """Dask's workers must see the recordings at the same paths."""
    if dask_address:
        try:
            from distributed import Client
        except ModuleNotFoundError:
            raise OnsetwatchError("a Dask cluster needs Onsetwatch's [dask] extra") from None
        try:
            client = Client(dask_address, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise OnsetwatchError(f"cannot reach the Dask scheduler at {dask_address}") from None
        with client:
            yield client.get_executor(pure=False)
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    context = multiprocessing.get_context("spawn")  # gRPC does not survive a fork
    pool = ProcessPoolExecutor(min(cores or 1, _MAX_LOCAL_WORKERS), context, _start_worker)
    try:
        yield pool
    except BaseException:
        for process in list(pool._processes.values()):  # Python 3.14 has terminate_workers
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
