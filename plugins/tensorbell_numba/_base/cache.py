"""The disk cache of compiled kernels, which may be stale, damaged or full without harm."""

import hashlib
import inspect
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_PROGRESS = logging.getLogger("tensorbell.progress")


class KernelCache(FunctionCache):
    """Numba's cache, which would notice a change only in the file that defines the kernel.

    Raises `RuntimeError` if no cache folder can be written.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        with suppress(OSError):  # a frozen program has no source files, and never changes
            stamp = _digest(function.__module__)
            self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled kernel, or None if it has to be compiled."""
        found = None
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle may raise anything
            with suppress(OSError):
                self.flush()
        if found is None:
            _PROGRESS.info("Numba is compiling, for this run and later ones")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        """Keep the compiled kernel if that is possible. If not, it is compiled again next time."""
        with suppress(Exception):
            super().save_overload(sig, data)


@cache
def _digest(name: str) -> str:
    """Of a module's source, and of the constants, kernels and named tuples that it imports."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    for key, item in list(vars(module).items()):
        source = _module_of(item)
        if source is not None and source != name:
            digest.update(_digest(source).encode())
        elif isinstance(item, int | float):
            digest.update(f"{key} = {item!r}".encode())
    return digest.hexdigest()


def _module_of(item: object) -> str | None:
    """Where something that a kernel can compile in is defined."""
    function = getattr(item, "py_func", None) if callable(item) else None
    if inspect.isfunction(function):
        return function.__module__
    if inspect.isclass(item) and issubclass(item, tuple):
        return item.__module__
    return None
