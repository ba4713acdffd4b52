"""A Bellman equation of Z-tensors in the logarithms of its unknowns.

With `t = log x`, a row solved for its diagonal term reads `t_i = log(Σ terms) / d`. The right side
is convex in t, and its derivative is a substochastic matrix: each term's share of its row. So
Newton's method is policy iteration on a Markov chain, and rises to the solution from below.

Nothing overflows or underflows, and a change of units only shifts t. The Jacobian of a reducible
tensor is block triangular, so one linear solve passes through all the blocks. Rounding costs a
digit for each digit of t, so the result serves to choose units, and is not itself an answer.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from tensorbell._algebra.graph import Graph, steer
from tensorbell._algebra.matrix import LinearSolve
from tensorbell._algebra.rows import best_rows
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import EPSILON, Indices, Vector, largest
from tensorbell._base.errors import LinearSolveError

_MOST_STEPS = 500
_LINEAR_RTOL = 1e-6
_LAST_STEP = 1e-7  # convergence is quadratic, so the next one would be rounding
_LONGEST_STEP = 1e9  # only an iteration that diverges goes this far
# A step that overshoots by this share of its residual came from a chain that all but never ends.
_OVERSHOOT = 0.1
_NOISE = 8 * EPSILON
# The second finds every row a clear share of its diagonal to spare, if any can.
_INVERSE_ITERATIONS = 3


class LogSolution(NamedTuple):
    """Where Newton's method in the logarithms ended."""

    logs: Vector
    """The natural logarithm of each unknown."""
    rows: Indices
    """The best row of each state. If there is no solution, these are the likely cause."""
    is_found: bool


@frozen(eq=False)
class LogTerms:
    """Each row's terms over its diagonal, padded to one degree by an unknown that is always 1."""

    rows: Indices
    columns: Indices
    """Shape (degree, terms). The padding is the number of states."""
    logs: Vector
    """Of the coefficients."""
    states: Indices
    """The state of each row."""

    @classmethod
    def of(cls, diagonal: Vector, tensors: Sequence[SparseTensor], states: Indices) -> LogTerms:
        """From a positive diagonal, the entries beside it, and any lower-order tensors."""
        first = tensors[0]
        padded = [
            np.pad(
                part.indices, ((0, first.order - part.order), (0, 0)), constant_values=first.size
            )
            for part in tensors
        ]
        indices = np.hstack(padded)
        logs = np.log(np.abs(np.concatenate([part.values for part in tensors])))
        return cls(indices[0], indices[1:], logs - np.log(diagonal)[indices[0]], states)

    @property
    def degree(self) -> int:
        return len(self.columns)

    @property
    def size(self) -> int:
        return int(self.states[-1]) + 1

    def with_constants(self, logs: Vector) -> LogTerms:
        """With one more term in each row: a constant with this logarithm, unless that is -inf."""
        rows = np.flatnonzero(logs > -np.inf)
        padding = np.full((self.degree, len(rows)), self.size)
        return evolve(
            self,
            rows=np.append(rows, self.rows),
            columns=np.hstack([padding, self.columns]),
            logs=np.append(logs[rows], self.logs),
        )

    def at(self, logs: Vector) -> Vector:
        """The logarithm of each term."""
        return np.asarray(self.logs + np.append(logs, 0.0)[self.columns].sum(axis=0))

    def sums(self, terms: Vector) -> Vector:
        """The logarithm of each row's sum, from those of its terms; -inf if it has none."""
        peaks = np.full(len(self.states), -np.inf)
        np.maximum.at(peaks, self.rows, terms)
        sums = np.bincount(self.rows, np.exp(terms - peaks[self.rows]), len(peaks))
        return np.asarray(peaks + np.log(np.maximum(sums, 1)))

    def outflows(self, logs: Vector) -> Vector:
        """The logarithm of each row's terms over its diagonal term."""
        return self.sums(self.at(logs)) - self.degree * logs[self.states]


def log_solution(
    tensor: SparseTensor,
    lower_order: Sequence[SparseTensor],
    rhs: Vector,
    states: Indices,
    linear: LinearSolve,
) -> LogSolution | None:
    """The logarithms of a Bellman equation's solution, however far beyond doubles that lies.

    Parameters
    ----------
    tensor : SparseTensor
        A Z-tensor, whose rows may be those of several choices. The value is maximised.
    lower_order : sequence of SparseTensor
        Nonnegative tensors with the same rows.
    rhs : ndarray
        b, which is nonnegative.
    states : ndarray of int
        The state that each row belongs to, in ascending order.
    linear : LinearSolve
        Solves Newton's equations.

    Returns
    -------
    LogSolution or None
        None unless a solution that is positive in every state was found. That proves nothing.
    """
    diagonal, coupling = tensor.split(states)
    if not diagonal.min() > 0:
        return None
    with np.errstate(divide="ignore"):
        constants = np.log(rhs) - np.log(diagonal)
    terms = LogTerms.of(diagonal, [coupling, *lower_order], states).with_constants(constants)
    start = _subsolution(terms, linear)
    if start is None:
        return None
    found = _rise(terms, start, linear)
    return found if found.is_found else None


def log_direction(tensor: SparseTensor, states: Indices, linear: LinearSolve) -> LogSolution:
    """Search for a z > 0 with `A z^(m-1) > 0` in the rows of all choices, by inverse iteration."""
    diagonal, coupling = tensor.split(states)
    logs = np.zeros(tensor.size)
    if not diagonal.min() > 0:
        return LogSolution(logs, best_rows(diagonal, _starts(states), "min"), is_found=False)
    terms = LogTerms.of(diagonal, [coupling], states)
    for _ in range(_INVERSE_ITERATIONS):
        found = _rise(terms.with_constants(terms.degree * logs[states]), logs, linear)
        logs = found.logs
        if not found.is_found or (terms.outflows(logs) < -_rounding(terms, logs)).all():
            return found
    return found._replace(is_found=False)


def _subsolution(terms: LogTerms, linear: LinearSolve) -> Vector | None:
    """The solution if each state keeps just one term, which leads on to a constant."""
    size = terms.size
    order = np.argsort(terms.states[terms.rows], kind="stable")
    columns = terms.columns[:, order]
    is_source = (columns == size).any(axis=0)
    axes, places = np.nonzero(columns < size)
    graph = Graph((np.ones(len(places)), (places, columns[axes, places])), (len(order), size))
    chosen = steer(graph, terms.states[terms.rows[order]], np.ones_like(is_source), is_source)
    if chosen.min() < 0:
        return None
    kept = order[chosen]
    return _solve_chain(terms, kept, np.ones(size), terms.logs[kept] / terms.degree, linear)


def _rise(terms: LogTerms, logs: Vector, linear: LinearSolve) -> LogSolution:
    """Newton's method from a subsolution. If it diverges, the last iterate that still is one."""
    starts = _starts(terms.states)
    last_gain = np.inf
    for _ in range(_MOST_STEPS):
        values = terms.at(logs)
        sums = terms.sums(values)
        rows = best_rows(sums, starts, "max")
        gain = sums[rows] / terms.degree - logs
        noise = _rounding(terms, logs)[rows] / terms.degree
        if (np.abs(gain) <= noise).all():
            return LogSolution(logs, rows, is_found=True)
        if (gain < -_OVERSHOOT * last_gain - largest(noise)).any():
            break
        last = LogSolution(logs, rows, is_found=False)
        last_gain = largest(gain)
        kept = np.flatnonzero(rows[terms.states[terms.rows]] == terms.rows)
        shares = np.exp(values[kept] - sums[terms.rows[kept]])
        step = _solve_chain(terms, kept, shares, gain, linear)
        if step is None or -step.min() > max(step.max(), 1):
            break
        logs = logs + step
        if largest(step) <= _LAST_STEP:
            return LogSolution(logs, rows, is_found=True)
    return last


def _solve_chain(
    terms: LogTerms, kept: Indices, shares: Vector, rewards: Vector, linear: LinearSolve
) -> Vector | None:
    """The total reward of the chain that picks a term by its share, and then one of its factors."""
    size = terms.size
    owners = np.tile(terms.states[terms.rows[kept]], terms.degree)
    targets = terms.columns[:, kept].ravel()
    weights = np.tile(shares / terms.degree, terms.degree)
    moves = (targets < size) & (weights > 0)
    chain = sparse.csr_array((weights[moves], (owners[moves], targets[moves])), (size, size))
    try:
        total = linear(sparse.csr_array(sparse.eye_array(size) - chain), rewards, _LINEAR_RTOL)
    except LinearSolveError:
        return None
    return total if largest(total) < _LONGEST_STEP else None


def _rounding(terms: LogTerms, logs: Vector) -> Vector:
    """The rounding error in the logarithm of each row's sum, near a solution."""
    return np.asarray(_NOISE * (1 + terms.degree * np.abs(logs[terms.states])))


def _starts(states: Indices) -> Indices:
    return np.searchsorted(states, np.arange(states[-1] + 2))
