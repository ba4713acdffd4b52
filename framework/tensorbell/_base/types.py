"""Names for the arrays that components exchange."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
"""An array of doubles."""
Indices: TypeAlias = NDArray[np.intp]
"""An array of indices."""
Mask: TypeAlias = NDArray[np.bool_]
"""An array of truth values."""
Policy: TypeAlias = NDArray[np.generic]
"""One choice for each state, along the first axis: integers, reals, or rows of either."""
Sense: TypeAlias = Literal["max", "min"]
"""Whether the value is maximised (the paper's min of `A u - b`) or minimised."""
