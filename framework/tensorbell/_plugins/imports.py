"""Importing other people's code: keeping its prints out of our results, and noticing cycles."""

import inspect
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from importlib.machinery import ModuleSpec

from tensorbell._plugins.origin import Origin

_STDOUT = 1
_STDERR = 2


class _Diversion:
    """Sends standard output to standard error for as long as any thread is inside it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                # Compiled code and child processes write to the descriptor, not to sys.stdout.
                with suppress(OSError):  # it may be closed
                    self._undo.enter_context(_descriptor_diverted())
                self._undo.enter_context(redirect_stdout(sys.stderr))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()


_DIVERSION = _Diversion()


@contextmanager
def prints_to_stderr(origin: Origin) -> Iterator[None]:
    """A context in which what a third party's plugin prints goes to standard error."""
    with ExitStack() as stack:
        # The diversion affects every thread, so spare it where nothing prints.
        if origin.is_third_party:
            stack.enter_context(_DIVERSION)
        yield


@contextmanager
def _descriptor_diverted() -> Iterator[None]:
    _flush_stdout()
    original = os.dup(_STDOUT)
    try:
        os.dup2(_STDERR, _STDOUT)
        yield
    finally:
        _flush_stdout()
        os.dup2(original, _STDOUT)
        os.close(original)


def _flush_stdout() -> None:
    """Empty the buffers of Python and of C, so that text goes where it was meant to."""
    for stream in (sys.stdout, sys.__stdout__):
        if stream is not None:
            with suppress(AttributeError, OSError, ValueError):
                stream.flush()
    with suppress(AttributeError, ImportError, OSError):
        import ctypes

        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


def import_under_way() -> ModuleSpec | None:
    """The innermost module that this thread is in the middle of importing, if there is one."""
    frame = inspect.currentframe()
    while frame is not None:
        spec = frame.f_globals.get("__spec__")
        is_module_body = frame.f_code.co_name == "<module>"
        if is_module_body and isinstance(spec, ModuleSpec) and is_being_imported(spec):
            return spec
        frame = frame.f_back
    return None


def is_being_imported(spec: ModuleSpec | None) -> bool:
    """Whether a module has begun to run and not finished, in any thread."""
    return getattr(spec, "_initializing", False)  # the flag that Python's own import reads
