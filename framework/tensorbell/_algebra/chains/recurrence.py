"""A Markov chain's recurrent classes, and their stationary distributions by GTH elimination."""

import numpy as np
from scipy import sparse

from tensorbell._algebra.chains.elimination import gth_visits
from tensorbell._algebra.graph import components
from tensorbell._algebra.rows import first_greatest, row_states
from tensorbell._base.arrays import Indices, Vector

# Almost any chain settles long before so rare an end, and its times still fit a double.
_RARE_END = 1e-150


def recurrent_classes(chain: sparse.csr_array) -> tuple[Indices, Indices]:
    """The recurrent states, and the class of each, counted from 0.

    Parameters
    ----------
    chain : csr_array
        Each stored entry is a move.
    """
    labels = components(chain)
    origins = labels[row_states(chain.indptr.astype(np.intp))]
    is_left = np.zeros(len(labels), np.bool_)
    is_left[origins[origins != labels[chain.indices]]] = True
    states = np.flatnonzero(~is_left[labels])
    return states, np.unique(labels[states], return_inverse=True)[1]


def gth_stationary(chain: sparse.csr_array, classes: Indices) -> tuple[Vector, Indices]:
    """The share of time in each state between two visits to its class's reference state.

    Parameters
    ----------
    chain : csr_array
        Transition probabilities between recurrent states.
    classes : ndarray of int
        The class of each state, counted from 0.

    Returns
    -------
    masses : ndarray
        They add up to 1 in each class, and each is accurate however small it is.
    references : ndarray of int
        The most probable state of each class.

    Raises
    ------
    LinearSolveError
        If the elimination fills in too much, or a class has parts between which the chain passes
        more rarely than a double can express.
    """
    size = len(classes)
    # Relative to a rare reference state the others' times could overflow, so find a common one.
    estimate = gth_visits(chain, np.full(size, _RARE_END), np.ones(size))
    references = first_greatest(estimate, classes)
    start = np.zeros(size)
    start[references] = 1
    onward = np.where(start[chain.indices] > 0, 0, chain.data)
    weights = sparse.csr_array((onward, chain.indices, chain.indptr), chain.shape)
    times = gth_visits(weights, chain @ start, start)
    return times / np.bincount(classes, times)[classes], references
