"""A Markov chain in the long run: its recurrent classes, stationary distributions and bias.

All is found by GTH elimination, so each state's number is accurate however rare the state is.
A chain is a square matrix whose rows add up to 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, gth_solve, gth_stationary, recurrent_classes


class Stationary(NamedTuple):
    """The stationary distributions of all the recurrent classes of a chain.

    Attributes
    ----------
    states
        The recurrent states.
    classes
        The class of each of them, counted from 0.
    masses
        The probability of each of them. They add up to 1 in each class.
    references
        For each class, its most probable state.
    """

    states: Indices
    classes: Indices
    masses: tb.Vector
    references: Indices

    def mean(self, values: tb.Vector) -> tb.Vector:
        """Each class's mean of `values`, which has an entry for every state of the chain."""
        return np.bincount(self.classes, self.masses * values[self.states]).astype(np.float64)


def stationary(chain: sparse.csr_array) -> Stationary:
    """The share of time in each state between two visits to its class's reference state.

    Raises
    ------
    LinearSolveError
        If the elimination fills in too much, or a class has parts between which the chain passes
        more rarely than a double can express.
    """
    states, classes = recurrent_classes(chain)
    masses, references = gth_stationary(chain[states][:, states], classes)
    return Stationary(states, classes, masses, states[references])


def total_until(chain: sparse.csr_array, rewards: tb.Vector, targets: Mask) -> tb.Vector:
    """The expected sum of each column of `rewards` before the chain is at one of `targets`.

    With the gain taken off the rewards, and the reference states as targets, this is a bias.
    """
    totals = gth_solve(*_ending_at(chain, targets), rewards)
    totals[targets] = 0
    return totals


def _ending_at(chain: sparse.csr_array, targets: Mask) -> tuple[sparse.csr_array, tb.Vector]:
    """The weights and row sums of the chain that ends when it enters one of `targets`."""
    onward = np.where(targets[chain.indices], 0, chain.data)
    weights = sparse.csr_array((onward, chain.indices, chain.indptr), chain.shape)
    return weights, chain @ targets.astype(np.float64)
