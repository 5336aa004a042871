"""Runs tasks, here or on an executor, and tells how far they have come."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any, TypeVar

from onsetwatch.errors import OnsetwatchError

T = TypeVar("T")
Progress = Callable[[float, str], None]
"""Told the share that is done, and what is going on. It cancels the work by raising."""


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

    def part(self, number: int, count: int) -> "Workers":
        """For one of `count` stages that take about as long as each other."""
        return self.within(number / count, (number + 1) / count)

    def run(self, doing: str, work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> list[T]:
        return list(self.each(doing, work, tasks))

    def each(
        self, doing: str, work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[T]:
        """The results in the order of the tasks, each as soon as those before it are done too."""
        if self.executor is None:
            for number, task in enumerate(tasks):
                self.progress(number / len(tasks), doing)
                yield work(*task)
            return
        futures = [self.executor.submit(work, *task) for task in tasks]
        pending = set(futures)
        try:
            for awaited in futures:
                while awaited in pending:
                    self.progress(1 - len(pending) / len(futures), doing)
                    done, pending = wait(pending, 0.5, FIRST_COMPLETED)
                    for future in done:
                        future.result()  # an error need not wait for its turn
                yield awaited.result()
        except BrokenProcessPool:
            raise OnsetwatchError("a worker process died, perhaps for lack of memory") from None
        finally:
            for future in pending:
                future.cancel()
