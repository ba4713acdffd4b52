"""Small problems with known answers, and the comparisons that the laws share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from attrs import frozen

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.matrix import LinearSolve
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import Indices, Policy, Sense, Vector, largest
from tensorbell._plugins.components import LinearSystems
from tensorbell._plugins.registry import default_registry
from tensorbell._protocols import Best, PolicySet
from tensorbell._run.solve import Direct


class BrokenLaw(AssertionError):
    """A component does not keep a law of its protocol."""


def require(holds: object, fault: str) -> None:
    if not holds:
        raise BrokenLaw(fault)


def require_close(
    got: Vector, wanted: Vector, what: str, tolerance: float = 1e-9, scale: float = 0
) -> None:
    require(np.shape(got) == wanted.shape, f"{what} has shape {np.shape(got)}, not {wanted.shape}.")
    error = largest(got - wanted)
    require(error <= tolerance * max(largest(wanted), scale), f"{what} is off by {error:.3g}.")


@contextmanager
def unchanged(*arrays: Policy) -> Iterator[None]:
    copies = [array.copy() for array in arrays]
    yield
    require(all(map(np.array_equal, arrays, copies)), "It wrote to an array that it was given.")


def linear() -> LinearSolve:
    return LinearSystems(default_registry().linear_solvers)


def positive(size: int, seed: int = 0) -> Vector:
    return np.random.default_rng(seed).uniform(0.5, 2, size)


def tensor_solved_by(solution: Vector, order: int, rhs: Vector, seed: int = 0) -> SparseTensor:
    """A random Z-tensor whose diagonal is such that `A solution^(m-1) = rhs`."""
    random, size = np.random.default_rng(seed), len(solution)
    indices = random.integers(size, size=(order, 3 * size))
    coupling = SparseTensor.from_entries(indices, -random.random(3 * size), size).split()[1]
    diagonal = (rhs - coupling.apply(solution)) / solution ** (order - 1)
    indices = np.hstack([coupling.indices, np.tile(np.arange(size), (order, 1))])
    return SparseTensor.from_entries(indices, np.append(coupling.values, diagonal), size)


@frozen(eq=False)
class Sample:
    """A Bellman equation with three choices in each state, whose `solution` is known."""

    solution: Vector
    tensor: SparseTensor
    rhs: Vector
    sense: Sense

    @classmethod
    def of(cls, order: int, sense: Sense, size: int = 6) -> Sample:
        solution, images = positive(size), positive(3 * size, 1).reshape(3, size)
        tensors = [
            tensor_solved_by(solution, order, image, seed) for seed, image in enumerate(images)
        ]
        is_best = np.arange(3)[:, None] == np.arange(1, size + 1) % 3
        rhs = images * np.where(is_best, 1, 0.6 if sense == "max" else 1.5)
        return cls(solution, SparseTensor.stack(tensors), rhs.ravel(), sense)

    def counts(self) -> Indices:
        return np.full(len(self.solution), 3)

    def first(self) -> Policy:
        return np.zeros(len(self.solution), np.intp)

    def equation(self, policy: Policy) -> Equation:
        rows = policy.astype(np.intp) * len(policy) + np.arange(len(policy))
        return Equation(self.tensor.take(rows), self.rhs[rows])

    def best(self, value: Vector, policy: Policy) -> Best:
        table = (self.tensor.apply(value) - self.rhs).reshape(3, -1)
        better = table.argmin(axis=0) if self.sense == "max" else table.argmax(axis=0)
        states = np.arange(len(value))
        gain = np.abs(table[policy.astype(np.intp), states] - table[better, states])
        return Best(np.where(gain > 1e-12, better, policy), table[better, states])


@frozen
class Posed:
    """A policy set as a model."""

    policies: PolicySet

    def discretization(self) -> Direct:
        return Direct()

    def __getattr__(self, name: str) -> object:
        return getattr(self.policies, name)
