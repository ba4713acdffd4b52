"""Standard streams that may be closed, full, or unable to show a name."""

import io
import os
import sys
from contextlib import suppress
from typing import Any

_ERROR_DESCRIPTOR = 2


class _Messages(io.FileIO):
    """Standard error. A message that cannot be written must not fail the work that it is about."""

    def write(self, data: Any, /) -> int:
        with suppress(OSError):
            super().write(data)
        return len(data)


def prepare_streams() -> None:
    """Make standard error safe to write, whatever has become of it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.stderr is None:
        # The next file to be opened would get the free descriptor, and the messages with it.
        discard(_ERROR_DESCRIPTOR)
    elif not isinstance(sys.stderr, io.TextIOWrapper):
        return
    elif sys.stderr.isatty():
        sys.stderr.reconfigure(errors="backslashreplace")
        return
    messages = _Messages(_ERROR_DESCRIPTOR, "w", closefd=False)
    encoding = getattr(sys.stderr, "encoding", None)
    sys.stderr = io.TextIOWrapper(messages, encoding, "backslashreplace", write_through=True)


def discard(descriptor: int) -> None:
    """From now on, send nowhere what is written to a file descriptor."""
    null = os.open(os.devnull, os.O_WRONLY)
    if null != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)
