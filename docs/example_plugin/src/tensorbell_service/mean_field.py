import numpy as np
from attrs import frozen
from scipy.sparse.linalg import LinearOperator

import tensorbell as tb


@frozen(eq=False)
class MeanField:
    """The map `1.5 x_i² - (w·x)²`: a tensor with n³ entries, applied in O(n) operations.

    With positive `weights` that add up to 1, it is a strong M-tensor.
    """

    weights: tb.Vector

    @property
    def order(self) -> int:
        return 3

    @property
    def size(self) -> int:
        return len(self.weights)

    def apply(self, x: tb.Vector) -> tb.Vector:
        return 1.5 * x**2 - float(self.weights @ x) ** 2

    def jacobian(self, x: tb.Vector) -> "LinearOperator[np.float64]":
        mean = float(self.weights @ x)

        def product(v: tb.Vector) -> tb.Vector:
            v = v.ravel()  # SciPy may pass a column
            return 3 * x * v - 2 * mean * float(self.weights @ v)

        return LinearOperator((self.size, self.size), matvec=product, dtype=np.float64)
