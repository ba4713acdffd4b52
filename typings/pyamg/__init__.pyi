import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

class MultilevelSolver:
    def aspreconditioner(self) -> LinearOperator[np.float64]: ...

def ruge_stuben_solver(
    A: csr_array,
    *,
    interpolation: str = ...,
    presmoother: tuple[str, dict[str, str]] = ...,
    postsmoother: tuple[str, dict[str, str]] = ...,
    max_coarse: int = ...,
    coarse_solver: str = ...,
) -> MultilevelSolver: ...
