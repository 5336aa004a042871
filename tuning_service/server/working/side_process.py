"""Whatever needs NumPy or a fitting library runs in a process that ends, and frees its memory.

A function that is marked `in_side_process` or `in_own_process` imports those in its body. Its
arguments and its result are pickled. A keyword argument `progress` is called in the service, at
least twice a second, and ends the work by raising.
"""

import functools
import logging
import os
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, ParamSpec, TypeVar

from onsetwatch.errors import OnsetwatchError
from tuning_service.causes import CausedError

P = ParamSpec("P")
T = TypeVar("T")
_MOST_AT_ONCE = 4  # two may be replaying, and a page must not wait for those
_LINGER_SECONDS = 15  # one look at the EEG is often followed by another
_PROGRESS_SECONDS = 0.5
_LIGHT_ERRORS = ("onsetwatch.errors", "tuning_service.causes", "sqlalchemy.exc")
_PROGRAM = f"import sys; from {__name__} import serve; serve(int(sys.argv[1]))"


class _Process:
    def __init__(self) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, function: Callable[..., Any], given: Any, named: dict[str, Any]) -> Any:
        progress = named.pop("progress", None)
        value: Any
        kind, value = "progress", (0, "starting")
        try:
            with suppress(ConnectionError):  # the reading says so
                self._pipe.send((function, given, named, bool(progress)))
            while kind == "progress":
                if progress:
                    progress(*value)
                if self._pipe.poll(_PROGRESS_SECONDS):
                    kind, value = self._receive(value)
        except BaseException:
            self.end()
            raise
        if kind == "result":
            return value
        if kind == "death":
            self.end()
            if progress:  # it may have been stopped together with the service
                progress(*value)
            raise OnsetwatchError("a worker process died, perhaps for lack of memory")
        raise value

    def _receive(self, how_far: Any) -> Any:
        try:
            return self._pipe.recv()
        except (EOFError, OSError):
            return "death", how_far

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()


class _Pool:
    def __init__(self) -> None:
        self._turns = threading.Semaphore(_MOST_AT_ONCE)
        self._lock = threading.Lock()
        self._idle: dict[_Process, threading.Timer] = {}

    @contextmanager
    def lend(self) -> Iterator[_Process]:
        with self._turns:
            process = self._take_idle() or _Process()
            try:
                yield process
            finally:
                with self._lock:
                    self._idle[process] = threading.Timer(_LINGER_SECONDS, self._end, [process])
                    self._idle[process].daemon = True
                    self._idle[process].start()

    def _take_idle(self) -> _Process | None:
        with self._lock:
            while self._idle:
                process, timer = self._idle.popitem()
                timer.cancel()
                if process.is_alive:
                    return process
                process.end()
        return None

    def _end(self, process: _Process) -> None:
        with self._lock:
            if self._idle.pop(process, None):
                process.end()

    def close(self) -> None:
        while process := self._take_idle():
            process.end()


_pool: _Pool | None = None


@contextmanager
def staying_small() -> Iterator[None]:
    """Outside this block, a marked function runs where it is called."""
    global _pool
    _pool = pool = _Pool()
    try:
        yield
    finally:
        _pool = None
        pool.close()


def in_side_process(function: Callable[P, T]) -> Callable[P, T]:
    """The process stays for a few seconds, for the next such call."""

    @functools.wraps(function)
    def marked(*given: P.args, **named: P.kwargs) -> T:
        if not _pool:
            return function(*given, **named)
        with _pool.lend() as process:
            return process.call(marked, given, named)

    return marked


def in_own_process(function: Callable[P, T]) -> Callable[P, T]:
    """The process is new, and ends with the call."""

    @functools.wraps(function)
    def marked(*given: P.args, **named: P.kwargs) -> T:
        if not _pool:
            return function(*given, **named)
        process = _Process()
        try:
            return process.call(marked, given, named)
        finally:
            process.end()

    return marked


def serve(descriptor: int) -> None:
    """The other end. It ends when it next reads or writes after the service has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("tuning_service").setLevel(logging.INFO)
    pipe = Connection(descriptor)
    os.register_at_fork(after_in_child=pipe.close)  # or the service would not see this one die

    def progress(share: float, doing: str) -> None:
        pipe.send(("progress", (float(share), doing)))

    with suppress(EOFError, ConnectionError):
        while True:
            try:
                function, given, named, has_progress = pipe.recv()
                named |= {"progress": progress} if has_progress else {}
                pipe.send(("result", function(*given, **named)))
            except Exception as error:
                pipe.send(("error", _portable(error)))


def _portable(error: Exception) -> Exception:
    """Unpickling an error imports its module, which may be a heavy one."""
    kinds = (kind for kind in type(error).__mro__ if kind.__module__ in _LIGHT_ERRORS)
    if (kind := next(kinds, None)) is type(error) or isinstance(error, OSError):
        return error
    if kind and isinstance(error, OnsetwatchError):
        return kind(error.cause if isinstance(error, CausedError) else str(error))
    return RuntimeError("".join(traceback.format_exception(error)))
