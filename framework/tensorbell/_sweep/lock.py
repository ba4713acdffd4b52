"""One sweep at a time on a results file.

The lock is the operating system's, so it ends with its process, however that ends. It is taken on
a file beside the results, since those are replaced whole.
"""

from __future__ import annotations

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tensorbell._base.errors import InputError

_HELD_BY_ANOTHER = (errno.EACCES, errno.EAGAIN)

# A record lock does not keep out the threads of its own process. `flock` would, but workers that
# were forked inherit it, and could hold it after a kill.
_held_here: set[Path] = set()
_held_here_guard = threading.Lock()


@contextmanager
def locked(path: Path) -> Iterator[list[str]]:
    """A context in which no other sweep has `path`. It yields a note if that cannot be ensured."""
    target = path.resolve()
    lock_file = target.with_name(f".{target.name}.lock")
    with _held_here_guard:
        if lock_file in _held_here:
            raise _in_use(path)
        descriptor, notes = _acquire(lock_file, path)
        _held_here.add(lock_file)
    try:
        yield notes
    finally:
        with _held_here_guard:
            with suppress(OSError):  # Windows removes no open file; one that stays does no harm
                lock_file.unlink()
            os.close(descriptor)
            _held_here.remove(lock_file)


def _acquire(lock_file: Path, path: Path) -> tuple[int, list[str]]:
    while True:
        try:
            descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(
                f"Cannot write {lock_file}, to lock {path}: {error.strerror}."
            ) from None
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno not in _HELD_BY_ANOTHER:
                note = f"{path} cannot be locked ({error.strerror}). Run one sweep on it at a time."
                return descriptor, [note]
            os.close(descriptor)
            raise _in_use(path) from None
        # The last holder may have removed the file between our opening it and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock_file.stat()):
                return descriptor, []
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _in_use(path: Path) -> InputError:
    return InputError(
        f"{path} is locked: another sweep is writing to it. "
        "Wait for that one to end, or give another output file."
    )
