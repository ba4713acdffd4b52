from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

class MultilevelSolver:
    class Level:
        A: csr_array

    levels: list[Level]
    def aspreconditioner(self) -> LinearOperator[np.float64]: ...

def ruge_stuben_solver(
    A: csr_array,
    *,
    CF: tuple[str, dict[str, bool]] = ...,
    interpolation: str = ...,
    presmoother: tuple[str, dict[str, str]] = ...,
    postsmoother: tuple[str, dict[str, str]] = ...,
    max_coarse: int = ...,
    coarse_solver: str | Callable[[csr_array, NDArray[np.float64]], NDArray[np.float64]] = ...,
) -> MultilevelSolver: ...
