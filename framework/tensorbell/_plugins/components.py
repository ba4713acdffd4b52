"""The components of one run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from attrs import define, field, frozen

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.operator import TensorOperator
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import Policy, Sense, Vector
from tensorbell._config.options import Reader
from tensorbell._plugins.blame import Culprit
from tensorbell._plugins.linear_systems import LinearSystems
from tensorbell._plugins.registry import Registry
from tensorbell._plugins.section import Section
from tensorbell._plugins.selection import candidates, choose, label
from tensorbell._protocols import (
    Best,
    Kernels,
    OperatorFormat,
    PivotRule,
    PolicySet,
    TensorEquationSolver,
)

_DEFAULT_PIVOT = "locally-optimal"
_DEFAULT_SOLVER = "newton"


@define
class Components:
    """What policy iteration is assembled from. An operator or kernels of None means `auto`."""

    registry: Registry
    pivot: PivotRule
    solver: TensorEquationSolver
    linear: LinearSystems
    operator: OperatorFormat | None
    kernels: Kernels | None
    kernels_used: dict[str, None] = field(factory=dict, init=False)

    @classmethod
    def chosen(cls, tables: Mapping[str, object], registry: Registry, reader: Reader) -> Components:
        """The components that a problem's tables name, and the defaults for the rest."""
        pivot = choose(registry.pivots, tables.get("pivot"), _DEFAULT_PIVOT, reader)
        solver = choose(registry.solvers, tables.get("solver"), _DEFAULT_SOLVER, reader)
        assert pivot is not None
        assert solver is not None
        linear = choose(registry.linear_solvers, tables.get("linear_solver"), "auto", reader)
        return cls(
            registry,
            pivot,
            solver,
            linear=LinearSystems(registry.linear_solvers, linear),
            operator=choose(registry.operators, tables.get("operator"), "auto", reader),
            kernels=choose(registry.kernels, tables.get("kernels"), "auto", reader),
        )

    def has_default_methods(self) -> bool:
        """Whether the pivot rule, the solvers and the storage are the defaults, named or not."""
        if self.operator is not None or self.linear.solver is not None:
            return False
        is_default_pivot = _is_default(self.registry.pivots, self.pivot, _DEFAULT_PIVOT)
        return is_default_pivot and _is_default(self.registry.solvers, self.solver, _DEFAULT_SOLVER)

    def kernels_for(self, policies: PolicySet, steps: int = 1) -> Kernels | None:
        """The chosen kernels, or those that `auto` prefers. They are recorded as used."""
        kernels = self.kernels
        if kernels is None:
            kernels = next(iter(candidates(self.registry.kernels, policies, steps)), None)
        if kernels is not None:
            self.kernels_used[label(self.registry.kernels, kernels)] = None
        return kernels

    def prepare(self, policies: PolicySet) -> PolicySet:
        """The policy set in the chosen storage, or else with the chosen kernels."""
        if self.operator is not None:
            return _Stored(policies, self.operator, self.registry)
        kernels = self.kernels_for(policies)
        if kernels is None:
            return policies
        try:
            faster = kernels.accelerate(policies)
        except Exception as error:
            Culprit(self.registry, "kernels", kernels, "accelerate").reraise(error)
        if faster is not policies and not hasattr(faster, "best"):
            culprit = Culprit(self.registry, "kernels", kernels, "accelerate")
            raise culprit.returned(faster, "a PolicySet")
        return faster


def _is_default(section: Section[Any], component: object, name: str) -> bool:
    """Whether the component is the one of that name, with none of its options changed."""
    return section.name_of(type(component)) == name and component == type(component)()


@frozen
class _Stored:
    """A policy set whose equations are tensors of integer order in one format."""

    policies: PolicySet
    format: OperatorFormat
    registry: Registry

    @property
    def sense(self) -> Sense:
        return self.policies.sense

    def first(self) -> Policy:
        return self.policies.first()

    def equation(self, policy: Policy) -> Equation:
        equation = self.policies.equation(policy).polynomial()
        tensor = self._store(equation.tensor)
        return Equation(tensor, equation.rhs, tuple(map(self._store, equation.lower_order)))

    def best(self, value: Vector, policy: Policy) -> Best:
        return self.policies.best(value, policy)

    def __getattr__(self, optional: str) -> object:
        return getattr(self.policies, optional)

    def _store(self, operator: object) -> TensorOperator:
        entries = SparseTensor.of(operator)
        culprit = Culprit(self.registry, "operator format", self.format, "build")
        try:
            stored = self.format.build(entries)
        except Exception as error:
            culprit.reraise(error)
        if not hasattr(stored, "jacobian"):
            raise culprit.returned(stored, "a TensorOperator")
        return stored
