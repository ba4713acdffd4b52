"""Stationary distributions of large chains, with a small relative error in every state.

The power method serves a chain that mixes fast, and inverse iteration one whose factors are sparse.
Both add only nonnegative terms, so the tails keep their digits. Both start from one state and must
come to rest in every state. A part that the chain seldom enters or leaves then keeps filling, which
shows that neither can be trusted, and GTH elimination takes over.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from tensorbell._algebra.chains.recurrence import gth_stationary
from tensorbell._algebra.rows import first_greatest, row_states
from tensorbell._base.arrays import Indices, Vector, require_memory

Advance: TypeAlias = Callable[[Vector], Vector]
"""A nonnegative linear map of masses, whose fixed points are the stationary distributions."""

_SMALL = 32  # up to this many states, GTH elimination costs no more than a factorisation
_AT_REST = 1e-11  # a relative change of every mass
_NEGLIGIBLE = 1e-280  # a smaller mass may have lost digits to underflow
_SAME_LIMIT = 1e-8  # the most by which a mass may depend on where the iteration starts

# Rounding in the pivots acts as a shift of about 1e-16, and costs that times the number of moves in
# which the chain mixes. This shift is at rest within these steps only if they are below about 1e8.
_SHIFT = 1e-12
_INVERSE_STEPS = 4

_LAZINESS = 0.125  # the share of the mass that stays put, so that a periodic chain settles too
_STEPS_PER_TEST = 16
_FEWEST_STEPS = 300  # the power method is not worth a try with fewer
_MOST_STEPS = 100_000
_FLOPS_PER_ENTRY = 20  # of a band's elimination, in the time that a product takes for an entry

_NARROW = 4  # so narrow a band needs no ordering
_DENSE_SHARE = 0.1
_HUB = 10  # a state with this many times the mean number of neighbours is eliminated last
_BYTES_PER_FILL = 4.0  # for each entry of the envelope, of which a good ordering fills a part


class _Structure(NamedTuple):
    """The typical half-width of a chain's band, and SuperLU's ordering for it."""

    width: float
    ordering: Literal["NATURAL", "MMD_AT_PLUS_A", "COLAMD"]


def stationary_masses(chain: sparse.csr_array, classes: Indices) -> Vector:
    """The stationary distribution of each class of a chain whose states are all recurrent.

    Raises
    ------
    LinearSolveError
        If the chain needs GTH elimination, and that fails.
    """
    masses = None
    if len(classes) > _SMALL:
        structure = _structure(chain)
        flops = len(classes) * structure.width**2
        steps = min(int(flops / (_FLOPS_PER_ENTRY * chain.nnz)), _MOST_STEPS)
        if steps >= _FEWEST_STEPS:
            masses = power_method(chain.T.dot, classes, steps)
        if masses is None:
            masses = _inverse_iteration(chain, classes, structure)
    return gth_stationary(chain, classes)[0] if masses is None else masses


def power_method(advance: Advance, classes: Indices, steps: int) -> Vector | None:
    """The stationary distributions of a chain that is known only by its action on masses.

    Parameters
    ----------
    advance : callable
        Gives the masses one step later.
    classes : ndarray of int
        The recurrent class of each state, counted from 0. No state is transient.
    steps : int
        About the most steps to take.

    Returns
    -------
    ndarray or None
        Masses that add up to 1 in each class; None if they have not come to rest.
    """

    def several_steps(masses: Vector) -> Vector:
        for _ in range(_STEPS_PER_TEST):
            masses = _LAZINESS * masses + (1 - _LAZINESS) * advance(masses)
        return masses

    return _limit(several_steps, classes, steps // _STEPS_PER_TEST)


def _inverse_iteration(
    chain: sparse.csr_array, classes: Indices, structure: _Structure
) -> Vector | None:
    """The matrix is dominant by columns, so it is factored without pivoting and keeps its signs."""
    size = len(classes)
    what = f"The stationary distribution of {size:,} states that mix slowly"
    require_memory(_BYTES_PER_FILL * size * structure.width, what, "Use fewer states.")
    shifted = sparse.csc_array(((1 + _SHIFT) * sparse.eye_array(size, format="csr") - chain).T)
    solve: Advance
    if chain.nnz > _DENSE_SHARE * size**2:
        solve = partial(linalg.lu_solve, linalg.lu_factor(shifted.toarray(), overwrite_a=True))
    else:
        options: Any = {"SymmetricMode": True}
        solve = splu(shifted, structure.ordering, diag_pivot_thresh=0, options=options).solve
    return _limit(solve, classes, _INVERSE_STEPS)


def _limit(advance: Advance, classes: Indices, steps: int) -> Vector | None:
    """Where the masses come to rest from a likely state of each class, if they do in time."""

    def advanced(masses: Vector) -> Vector:
        masses = advance(masses)
        return masses / np.bincount(classes, masses)[classes]

    spread = advanced(np.ones(len(classes)))
    masses = np.zeros(len(classes))
    masses[first_greatest(spread, classes)] = 1
    for _ in range(steps):
        last, masses = masses, advanced(masses)
        if (np.abs(masses - last) <= _AT_REST * masses + _NEGLIGIBLE).all():
            break
    else:
        return None
    if masses.min() * _AT_REST > _NEGLIGIBLE:
        return masses
    # Beyond states whose masses underflow there may be a trap, which mass from all over would find.
    for _ in range(steps):
        spread = advanced(spread)
        if np.abs(spread - masses).max() <= _SAME_LIMIT:
            return np.maximum(masses, 0)
    return None


def _structure(chain: sparse.csr_array) -> _Structure:
    size = chain.shape[0]
    rows = row_states(chain.indptr.astype(np.intp))
    columns = chain.indices
    band = int(np.abs(rows - columns).max())
    if band <= _NARROW:
        return _Structure(band, "NATURAL")
    if size * band**2 < _FEWEST_STEPS * _FLOPS_PER_ENTRY * chain.nnz:
        return _Structure(band, "MMD_AT_PLUS_A")

    degrees = np.diff(chain.indptr) + np.bincount(columns, minlength=size)
    is_hub = degrees > _HUB * degrees.mean()
    is_local = ~is_hub[rows] & ~is_hub[columns]
    rows = rows[is_local]
    columns = columns[is_local]
    local = sparse.csr_array((np.ones(len(rows)), (rows, columns)), chain.shape)
    places = np.argsort(csgraph.reverse_cuthill_mckee(local))
    envelope = np.zeros(size, np.intp)
    later = np.maximum(places[rows], places[columns])
    np.maximum.at(envelope, later, np.abs(places[rows] - places[columns]))
    width = min(float(envelope.mean() + is_hub.sum()), band)
    # Minimum degree is slow where there are hubs.
    return _Structure(width, "COLAMD" if is_hub.any() else "MMD_AT_PLUS_A")
