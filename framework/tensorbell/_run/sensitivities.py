"""Derivatives of a solution by its parameters, from the linearization at the solution.

A parameter may enter anywhere, so nothing is differentiated by hand. The model is stated again at
two nearby values, and the residual of the optimal policy is differenced between the two.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import define, evolve, field, has

from tensorbell._base.arrays import Vector, largest
from tensorbell._base.errors import InputError, SolveError
from tensorbell._plugins.registry import Registry
from tensorbell._protocols import (
    Differentiable,
    Discretization,
    Engine,
    Linearization,
    Solution,
    Variation,
)
from tensorbell._protocols.results.derivative_names import read_derivative
from tensorbell._run.assembly import assemble
from tensorbell._run.problem import Problem, build

_STEP = 2.0**-20  # of a parameter: the difference then has about six digits, or more
_LONG_STEP = 2.0**-10  # for a second try; a central difference still has six digits
_RESOLVED = 1e-11  # of the value: a smaller response to a step may be mostly rounding
_SOLVED = 1e-6  # of the value: the most by which Newton's step may move a solution
_NOT_POSED = (
    "The value is not the one finite solution of the model's Bellman equation, as with a "
    "horizon, or with no discount and a closed set of states. So that cannot be linearized."
)

_Parameter = tuple[str, int | None]
"""A name, and an index if it is a list."""


def require_derivatives(problem: Problem[Solution], derivatives: Sequence[str]) -> None:
    """Refuse a wrong name before any solve."""
    for text in derivatives:
        read_derivative([text], _parameters(problem), _variables(problem.model))


def _variables(model: object) -> Sequence[str]:
    variables = getattr(model, "variables", None)
    return variables() if callable(variables) else ()


def _is_as_loaded(problem: Problem[Solution]) -> bool:
    return problem.source[0] is problem.model


def _values(problem: Problem[Solution]) -> dict[str, Any]:
    own = getattr(problem.model, "parameters", None) if has(type(problem.model)) else None
    values = dict(own) if isinstance(own, Mapping) else {}
    return {**problem.reader.parameters, **values} if _is_as_loaded(problem) else values


def _parameters(problem: Problem[Solution]) -> dict[str, _Parameter]:
    """A list is named as a whole, whose entries then move together, and entry by entry."""
    found: dict[str, _Parameter] = {}
    for name, value in _values(problem).items():
        found[name] = name, None
        if isinstance(value, list | tuple):
            found |= {f"{name}[{index}]": (name, index) for index in range(len(value))}
    return found


@define(eq=False)
class LinearizedSensitivities:
    """The `Sensitivities` of one solve, whose components `tables` name."""

    solution: Solution
    problem: Problem[Solution]
    scheme: Discretization[Any, Solution]
    tables: Mapping[str, object]
    registry: Registry | None
    _found: dict[str, Vector] = field(factory=dict, init=False)
    _linearization: Linearization | None = field(default=None, init=False)

    def __reduce__(self) -> tuple[type[LinearizedSensitivities], tuple[object, ...]]:
        # A solution must pickle; a registry and a factorisation do not.
        return type(self), (self.solution, self.problem, self.scheme, self.tables, None)

    def names(self) -> list[str]:
        return [*_variables(self.problem.model), *_parameters(self.problem)]

    def by(self, name: str) -> Vector:
        if name not in self._found:
            try:
                derivative = self._derivative(name)
            except InputError as error:
                raise InputError(f"There is no derivative by {name}. {error}") from None
            self._found[name] = derivative.reshape(self.solution.value.shape) + 0.0  # no -0.0
        return self._found[name].copy()

    def linearization(self) -> Linearization:
        if self._linearization is None:
            self._linearization = self._linearize()
        return self._linearization

    def _engine(self) -> Engine:
        # A storage format may multiply the rows by powers of the value.
        tables = {**self.tables, "discretization": self.scheme, "operator": "auto"}
        return assemble(self.problem, tables, self.registry, None).engine

    def _linearize(self) -> Linearization:
        value = self.solution.value.ravel()
        linear = self._engine().linear
        if isinstance(self.scheme, Differentiable):
            posed, policy = self.scheme.differentiator(self.problem.model, self.solution).posed()
            finite = np.where(np.isinf(value), 0.0, value)  # as the posed equation has it
            return Linearization(posed, policy, finite, linear)

        policies = self.scheme.pose(self.problem.model)
        first = policies.first()
        if len(first) == len(value) and np.isfinite(value).all():
            found = Linearization(policies, policies.best(value, first).policy, value, linear)
            with suppress(SolveError):
                found.solve(np.ones_like(value))  # a singular matrix may pass for a residual of 0
                if largest(found.solve(found.residual)) <= _SOLVED * largest(value):
                    return found
        raise InputError(_NOT_POSED)

    def _derivative(self, name: str) -> Vector:
        parameter = _parameters(self.problem).get(name)
        if parameter is None:
            if name != "t" or not isinstance(self.scheme, Differentiable):
                raise InputError("This discretization does not give it.")
            return self.scheme.differentiator(self.problem.model, self.solution).by_time()
        key, index = parameter
        values = np.atleast_1d(_values(self.problem)[key])
        size = largest(values) if index is None else abs(float(values[index]))
        size = size or 1.0
        derivative = self._difference(parameter, _STEP * size)
        is_finite = np.isfinite(self.solution.value)
        response = _STEP * size * largest(derivative.reshape(is_finite.shape)[is_finite])
        if response < _RESOLVED * largest(self.solution.value[is_finite]):
            with suppress(InputError):  # a tiny parameter may stand beside terms of size 1
                return self._difference(parameter, max(_LONG_STEP * size, _STEP))
        return derivative

    def _difference(self, parameter: _Parameter, step: float) -> Vector:
        """A central difference; at an end of the parameter's range, a one-sided one."""
        failures = []
        for below, above in ((step, step), (0.0, step), (step, 0.0)):
            try:
                lower = self._restated(parameter, -below)
                upper = self._restated(parameter, above)
                return self._along(Variation(lower, upper, below, above))
            except InputError as error:
                failures.append(error)
        raise failures[0]

    def _along(self, variation: Variation[object]) -> Vector:
        scheme = self.scheme
        if isinstance(scheme, Differentiable):
            differentiator = scheme.differentiator(self.problem.model, self.solution)
            return differentiator.by_parameter(variation, self.linearization, self._engine)
        linearization = self.linearization()
        change = linearization.response(scheme.pose(variation.lower), scheme.pose(variation.upper))
        return change / (variation.below + variation.above)

    def _restated(self, parameter: _Parameter, shift: float) -> object:
        """The model with a parameter moved. In a file, all that is computed from it follows."""
        problem = self.problem
        model: Any = problem.model
        if shift == 0:
            return model
        name, index = parameter
        values = np.array(_values(problem)[name], np.float64)
        values[... if index is None else index] += shift
        moved = {name: values.tolist()}
        if not _is_as_loaded(problem):
            return evolve(model, parameters={**model.parameters, **moved})
        tables: dict[str, Any] = dict(problem.source[1])
        if name in tables.get("parameters", {}):
            tables["parameters"] = {**tables["parameters"], **moved}
        else:
            own = {**tables["model"]["parameters"], **moved}
            tables["model"] = {**tables["model"], "parameters": own}
        return build(tables, evolve(problem.reader, parameters={}), self.registry).model
