from ._banded import Banded as Banded
from ._krylov import Krylov as Krylov
from ._lu import DenseLU as DenseLU
from ._lu import SparseLU as SparseLU
from ._multigrid import Multigrid as Multigrid
from ._nonlinear.fixed_point import FixedPoint as FixedPoint
from ._nonlinear.newton import Newton as Newton
