"""Small problems, each built around a solution that is chosen first."""

from __future__ import annotations

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell._base.arrays import Indices

_CHOICES = 3
_TIE = 1e-12  # a gain below this is rounding, since a sample's terms are of order 1


def positive(size: int, seed: int = 0) -> tb.Vector:
    """Random numbers between 0.5 and 2."""
    return np.random.default_rng(seed).uniform(0.5, 2, size)


def signed(size: int, seed: int = 0) -> tb.Vector:
    """Random numbers between -0.75 and 0.75."""
    return positive(size, seed) - 1.25


def tensor_solved_by(
    solution: tb.Vector, order: int, rhs: tb.Vector, seed: int = 0
) -> tb.SparseTensor:
    """A random Z-tensor whose diagonal is such that `A solution^(m-1) = rhs`."""
    random = np.random.default_rng(seed)
    size = len(solution)
    indices = random.integers(size, size=(order, 3 * size))
    _, coupling = tb.SparseTensor.from_entries(indices, -random.random(3 * size), size).split()
    diagonal = (rhs - coupling.apply(solution)) / solution ** (order - 1)
    diagonal_indices = np.tile(np.arange(size), (order, 1))
    return tb.SparseTensor.from_entries(
        np.hstack([coupling.indices, diagonal_indices]), np.append(coupling.values, diagonal), size
    )


def stencil(offsets: tuple[int, ...], size: int, seed: int = 0) -> tb.Stencil:
    """A random M-matrix with these bands, strictly diagonally dominant and not symmetric."""
    weights = positive(len(offsets) * size, seed).reshape(len(offsets), size)
    for band, offset in zip(weights, offsets, strict=True):
        columns = np.arange(size) + offset
        band[(columns < 0) | (columns >= size)] = 0
    return tb.Stencil(offsets, weights, positive(size, seed + 1))


@frozen(eq=False)
class Sample:
    """A Bellman equation with three choices in each state, whose `solution` is known."""

    solution: tb.Vector
    tensor: tb.SparseTensor
    rhs: tb.Vector
    sense: tb.Sense

    @classmethod
    def of(cls, order: int, sense: tb.Sense, size: int = 6) -> Sample:
        """Every choice's equation holds at the solution, until all but one are made worse."""
        solution = positive(size)
        images = positive(_CHOICES * size, 1).reshape(_CHOICES, size)
        tensors = [
            tensor_solved_by(solution, order, image, seed) for seed, image in enumerate(images)
        ]
        optimal_policy = np.arange(1, size + 1) % _CHOICES
        is_optimal = np.arange(_CHOICES)[:, None] == optimal_policy
        penalty = {"max": 0.6, "min": 1.5}[sense]
        rhs = images * np.where(is_optimal, 1, penalty)
        return cls(solution, tb.SparseTensor.stack(tensors), rhs.ravel(), sense)

    def counts(self) -> Indices:
        return np.full(len(self.solution), _CHOICES)

    def first(self) -> tb.Policy:
        return np.zeros(len(self.solution), np.intp)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        rows = policy.astype(np.intp) * len(policy) + np.arange(len(policy))
        return tb.Equation(self.tensor.take(rows), self.rhs[rows])

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        residuals = (self.tensor.apply(value) - self.rhs).reshape(_CHOICES, -1)
        choices = (sign_of(self.sense) * residuals).argmin(axis=0)
        states = np.arange(len(value))
        best_residual = residuals[choices, states]
        gain = np.abs(residuals[policy.astype(np.intp), states] - best_residual)
        return tb.Best(np.where(gain > _TIE, choices, policy), best_residual)


def sign_of(sense: tb.Sense) -> int:
    """The best choice has the least residual, once residuals are multiplied by this."""
    return 1 if sense == "max" else -1


@frozen
class Posed:
    """A policy set as a model."""

    policies: tb.PolicySet

    def discretization(self) -> tb.Direct:
        return tb.Direct()

    def __getattr__(self, name: str) -> object:
        return getattr(self.policies, name)
