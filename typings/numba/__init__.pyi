from collections.abc import Callable
from typing import TypeVar

_F = TypeVar("_F", bound=Callable[..., object])

class _Config:
    NUMBA_NUM_THREADS: int

config: _Config

def njit(
    function: _F,
    *,
    nogil: bool = ...,
    error_model: str = ...,
    cache: bool = ...,
    inline: str = ...,
    fastmath: set[str] = ...,
) -> _F: ...
