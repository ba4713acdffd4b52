"""A tensor as a map, and the calls that hold an operator to its protocol."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from tensorbell._algebra.implicit import ImplicitMatrix
from tensorbell._algebra.matrix import Matrix, as_csr
from tensorbell._algebra.sparse import SparseTensor, entries_of
from tensorbell._algebra.stencil import AnyStencil
from tensorbell._base.arrays import Indices, Vector, least
from tensorbell._base.errors import InputError, PluginError

# Up to this size, assembling a LinearOperator costs fewer products than one iterative solve.
_ASSEMBLED_SIZE = 64
# Listing this many entries takes milliseconds.
_FEW_ENTRIES = 100_000
# This many products cost about as much as a few iterative solves.
_MOST_PROBES = 2000
_DOUBLE = np.dtype(np.float64)
_REAL_KINDS = "iuf"


class MatrixFreeOperator(Protocol):
    """A tensor A, known only as the map from x to `A x^(m-1)` and its derivative.

    That is enough to solve its equations, and to bound the error. Neither method may change x,
    whose entries may be 0, negative or as large as 1e100.
    """

    @property
    def order(self) -> float:
        """m."""

    @property
    def size(self) -> int:
        """n, the length of x."""

    def apply(self, x: Vector, /) -> Vector:
        """`A x^(m-1)`, an array of shape (n,).

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """

    def jacobian(self, x: Vector, /) -> object:
        """The derivative of `apply` at x, of shape (n, n).

        It is a NumPy array, a SciPy sparse matrix of any format, a `Stencil`, a `WideStencil` or
        a `scipy.sparse.linalg.LinearOperator`, of which only `matvec` is used.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """


class TensorOperator(MatrixFreeOperator, Protocol):
    """An operator that can also list its entries, as diagnosis and tensor files need."""

    def jacobian(self, x: Vector, /) -> Matrix:
        """The derivative of `apply` at x.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """

    def entries(self) -> SparseTensor:
        """The nonzero entries."""


def image_of(operator: MatrixFreeOperator, x: Vector, height: int) -> Vector:
    """`operator.apply(x)`, checked to be a real vector of length `height`."""
    image = operator.apply(x)
    if type(image) is np.ndarray and image.shape == (height,) and image.dtype is _DOUBLE:
        return image
    return _real_vector(image, height, f"{type(operator).__name__}.apply")


def jacobian_of(operator: MatrixFreeOperator, x: Vector, height: int | None = None) -> Matrix:
    """An operator's Jacobian, in one of the forms that linear solvers take.

    Parameters
    ----------
    operator : MatrixFreeOperator
        Any operator.
    x : ndarray
        The point at which to differentiate.
    height : int, optional
        The number of rows, if it is not the length of `x`.

    Returns
    -------
    Matrix
        A `LinearOperator` becomes an `ImplicitMatrix`, or a dense array if it is small.

    Raises
    ------
    PluginError
        If the Jacobian has the wrong type or shape.
    """
    given: Any = operator.jacobian(x)
    if isinstance(given, AnyStencil) and len(given.slack) == len(x):
        return given
    shape = (len(x) if height is None else height, len(x))
    method = f"{type(operator).__name__}.jacobian"
    if getattr(given, "shape", None) == shape:
        if isinstance(given, ImplicitMatrix):
            return given
        if isinstance(given, np.ndarray) and given.dtype.kind in _REAL_KINDS:
            return np.asarray(given, np.float64)
        if isinstance(given, sparse.csr_array) and given.dtype == _DOUBLE:
            return given
        if hasattr(given, "tocsr") and given.dtype.kind in _REAL_KINDS:
            return sparse.csr_array(given.tocsr(), dtype=np.float64)
        if hasattr(given, "matvec"):
            return _from_linear_operator(given, x, operator.order, method)
    raise PluginError(
        f"{method} returned {_described(given)}. It must return a real NumPy array, SciPy sparse "
        f"matrix, Stencil or LinearOperator of shape {shape}."
    )


def cheap_entries(operator: MatrixFreeOperator) -> SparseTensor | None:
    """The entries of an operator, if it has them and they are at hand or few.

    Parameters
    ----------
    operator : MatrixFreeOperator
        Any operator.

    Returns
    -------
    SparseTensor or None
        None if the operator is better used as it is.
    """
    if isinstance(operator, SparseTensor):
        return operator
    if operator.size <= _FEW_ENTRIES ** (1 / operator.order):
        with suppress(InputError):
            return entries_of(operator)
    return None


def probed_diagonal(operator: MatrixFreeOperator, states: Indices) -> Vector | None:
    """The diagonal of an operator without entries, from one product for each state.

    Parameters
    ----------
    operator : MatrixFreeOperator
        Any operator.
    states : ndarray of int
        The state that each row belongs to, in ascending order.

    Returns
    -------
    ndarray or None
        An entry for each row; None if there are too many states.
    """
    if operator.size > _MOST_PROBES:
        return None
    diagonal = np.empty(len(states))
    starts = np.searchsorted(states, np.arange(operator.size + 1))
    for state in range(operator.size):
        unit = np.zeros(operator.size)
        unit[state] = 1
        rows = slice(starts[state], starts[state + 1])
        diagonal[rows] = image_of(operator, unit, len(states))[rows]
    return diagonal


def linear_entries(jacobian: Matrix) -> SparseTensor | None:
    """The entries of an operator of order 2, which are those of its Jacobian if that has any."""
    if isinstance(jacobian, ImplicitMatrix):
        return None
    return SparseTensor.of(as_csr(jacobian))


def _from_linear_operator(given: Any, x: Vector, order: float, method: str) -> Matrix:
    height, size = given.shape
    source = f"The LinearOperator from {method}"

    def product(vector: Vector) -> Vector:
        try:
            image = given.matvec(vector)
        except ValueError as error:  # as when SciPy cannot reshape the result
            raise PluginError(f"{source} failed on a vector of length {size}: {error}") from error
        return _real_vector(image, height, source)

    # Above order 2 the entries of a Jacobian scale with those of x, and may differ as widely.
    scale = x if order > 2 and least(x) > 0 else None
    matrix = ImplicitMatrix(product, (height, size), scale)
    if size <= _ASSEMBLED_SIZE:
        return matrix.assemble()
    return matrix


def _real_vector(given: object, height: int, source: str) -> Vector:
    with suppress(TypeError, ValueError):
        array = np.asarray(given)
        if array.shape == (height,) and array.dtype.kind in _REAL_KINDS:
            return array.astype(np.float64)
    raise PluginError(
        f"{source} returned {_described(given)}. It must return a real array of shape ({height},)."
    )


def _described(given: object) -> str:
    description = f"an object of type {type(given).__name__}"
    if hasattr(given, "shape"):
        description += f", shape {given.shape}"
    if hasattr(given, "dtype"):
        description += f" and dtype {given.dtype}"
    return description
