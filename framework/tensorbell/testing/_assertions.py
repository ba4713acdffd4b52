"""The comparisons that the laws share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from tensorbell._base.arrays import Policy, Vector, largest

Law: TypeAlias = Callable[..., None]
"""Raises `BrokenLaw` unless its arguments keep the law that its docstring states."""


class BrokenLaw(AssertionError):
    """A component does not keep a law of its protocol."""


def require(holds: object, fault: str) -> None:
    if not holds:
        raise BrokenLaw(fault)


def require_close(
    found: Vector, expected: Vector, what: str, tolerance: float = 1e-9, scale: float = 0
) -> None:
    """Compare in the infinity norm, relative to the larger of `expected` and `scale`."""
    shape = np.shape(found)
    require(shape == expected.shape, f"{what} has shape {shape}, not {expected.shape}.")
    error = largest(found - expected)
    allowed = tolerance * max(largest(expected), scale)
    require(error <= allowed, f"{what} is off by {error:.3g}, where {allowed:.3g} is allowed.")


@contextmanager
def unchanged(*arrays: Policy) -> Iterator[None]:
    """Require that the block writes to none of the arrays."""
    copies = [array.copy() for array in arrays]
    yield
    require(all(map(np.array_equal, arrays, copies)), "It wrote to an array that it was given.")
