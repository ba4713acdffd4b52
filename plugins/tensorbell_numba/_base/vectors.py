"""Operations on vectors, for kernels to call."""

import tensorbell as tb
from tensorbell_numba._base.compile import reassociating


@reassociating
def dot(one: tb.Vector, other: tb.Vector) -> float:
    """The inner product, in this thread and without BLAS."""
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total
