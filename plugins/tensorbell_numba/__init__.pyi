from ._components import Numba as Numba
from ._components import Sweeps as Sweeps
from ._components import Tridiagonal as Tridiagonal
