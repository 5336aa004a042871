"""Where tuning's tasks run: on the local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from onsetwatch.errors import OnsetwatchError

_MAX_LOCAL_WORKERS = 8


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
