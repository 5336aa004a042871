"""Where tuning's tasks run: on the local cores, or on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from onsetwatch.errors import OnsetwatchError
from onsetwatch.parallel.cores import count_cores, open_pool
from onsetwatch.parallel.workers import Progress, Workers

_MAX_TUNING_WORKERS = 8  # each takes a few hundred megabytes, and a server has other work


@contextmanager
def open_executor(
    dask_address: str | None = None, workers: int | None = None, *, may_fork: bool = False
) -> Iterator[Executor]:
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
    with open_pool(workers or min(count_cores(), _MAX_TUNING_WORKERS), may_fork=may_fork) as pool:
        yield pool


@contextmanager
def open_workers(
    dask_address: str | None, jobs: int | None, progress: Progress
) -> Iterator[Workers]:
    """With one job, the work is done in this process."""
    if jobs == 1 and not dask_address:
        yield Workers(None, progress)
        return
    with open_executor(dask_address, jobs) as executor:
        yield Workers(executor, progress)
