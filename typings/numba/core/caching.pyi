from collections.abc import Callable
from typing import Any

class IndexDataCacheFile:
    def __init__(self, cache_path: str, filename_base: str, source_stamp: object) -> None: ...

class _Impl:
    filename_base: str

class FunctionCache:
    cache_path: str
    _impl: _Impl
    _cache_file: IndexDataCacheFile
    def __init__(self, py_func: Callable[..., object]) -> None: ...
    def flush(self) -> None: ...
    def load_overload(self, sig: Any, target_context: Any) -> Any: ...
    def save_overload(self, sig: Any, data: Any) -> None: ...
