"""A Dask cluster as an executor that never waits in silence."""

from __future__ import annotations

import logging
import math
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

from tensorbell._base.errors import ConvergenceError, InputError, missing_extra

_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 2
_REPLY_SECONDS = 5  # for which one question to the scheduler may go unanswered
_RETURN_SECONDS = 30  # by default, for a silent scheduler or the last worker to come back
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado.application", "concurrent.futures")

_logger = logging.getLogger("tensorbell.cluster")


@contextmanager
def connected(address: str) -> Iterator[Executor]:
    """The executor of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("cluster", "--scheduler") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Check the address."
        ) from None
    with _quiet():
        try:
            yield client.get_executor(pure=False)
        finally:
            with suppress(OSError):  # a lost scheduler does not answer
                client.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a lost scheduler as pages of tracebacks, which would bury our message."""
    levels = {logger: logger.level for logger in map(logging.getLogger, _DASK_LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class Cluster(Executor):
    """Runs tasks through a Dask client, and watches over its scheduler and workers.

    Parameters
    ----------
    executor : distributed.cfexecutor.ClientExecutor
        What `Client.get_executor` gave.
    wait : float or None
        As for `sweep`.
    """

    def __init__(self, executor: Any, wait: float | None) -> None:
        self._executor = executor
        self._client = executor._client  # noqa: SLF001  (it has no public way to its client)
        self._address = getattr(self._client.scheduler, "address", "its address")
        self._wait = wait
        self._has_had_workers = False
        self._waiting_for: str | None = None
        self._waiting_since = 0.0

    @staticmethod
    def suits(executor: Executor) -> bool:
        """Whether this is Dask's executor. Finding out must not import Dask."""
        return type(executor).__module__.startswith("distributed.") and hasattr(executor, "_client")

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        """Start a call, packed so that the scheduler and a worker can take it without importing it.

        Dask hangs on a task that a worker cannot unpack. Packed, the task raises ImportError.
        """
        import cloudpickle

        packed = cloudpickle.dumps(_Call(function, arguments))
        try:
            future: Future[Any] = self._executor.submit(pickle.loads, packed, pure=False)
        except Exception as error:  # its class differs between releases of Dask
            if self._client.status == "running":
                raise
            raise BrokenExecutor from error
        return future

    def watch(self, *, has_answered: bool) -> None:
        """Say what we wait for, if anything. Raises ConvergenceError once the cluster is lost."""
        workers = 1 if has_answered else self._count_workers()
        if workers:
            self._has_had_workers = True
            self._waiting_for = None
        elif workers is None:
            self._await("an answer from", _RETURN_SECONDS, "It does not answer.")
        elif self._has_had_workers:
            self._await("a new worker at", _RETURN_SECONDS, "Its last worker has gone.")
        else:
            self._await("a worker at", math.inf, "It has no worker.")

    def require_sound(self, error: BaseException) -> None:
        """Raise ConvergenceError if a task's `error` is the cluster's fault, and not its own."""
        self._require_connection()
        if isinstance(error, ImportError):
            raise ConvergenceError(
                f"A worker of the Dask scheduler {self._address} cannot import Tensorbell: "
                f"{error}. Install this release and your plugins on every worker. "
                "Finished rows are kept."
            )

    def disconnected(self) -> ConvergenceError:
        """The error for a scheduler that has gone."""
        return self._lost("It was stopped, killed or restarted, or the connection broke.")

    def _require_connection(self) -> None:
        if self._client.status != "running":
            raise self.disconnected()

    def _count_workers(self) -> int | None:
        """None if the scheduler does not answer."""
        self._require_connection()
        try:
            return len(self._client.nthreads(callback_timeout=_REPLY_SECONDS))
        except (OSError, AttributeError):  # the latter if the client has just closed itself
            self._require_connection()
            return None

    def _await(self, what: str, default_seconds: float, cause: str) -> None:
        seconds = default_seconds if self._wait is None else self._wait
        if self._waiting_for != what:
            self._waiting_for = what
            self._waiting_since = time.monotonic()
            limit = f"up to {seconds:g} s " if seconds < math.inf else ""
            message = f"Waiting {limit}for {what} the Dask scheduler {self._address}. {cause}"
            _logger.warning(message)
        if time.monotonic() - self._waiting_since >= seconds:
            raise self._lost(f"{cause} We waited {seconds:g} s, which --wait sets.")

    def _lost(self, cause: str) -> ConvergenceError:
        return ConvergenceError(
            f"The cluster of the Dask scheduler {self._address} is lost. {cause} "
            "Finished rows are kept: when the cluster is up, run the sweep again."
        )


class _Call:
    """Unpickling this makes the call, and gives its result."""

    def __init__(self, function: Callable[..., object], arguments: tuple[object, ...]) -> None:
        self.function = function
        self.arguments = arguments

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return self.function, self.arguments
