from ._linear.banded import Banded as Banded
from ._linear.krylov import Krylov as Krylov
from ._linear.lu import DenseLU as DenseLU
from ._linear.lu import SparseLU as SparseLU
from ._linear.multigrid import Multigrid as Multigrid
from ._linear.splitting import Splitting as Splitting
from ._nonlinear.fixed_point import FixedPoint as FixedPoint
from ._nonlinear.newton import Newton as Newton
