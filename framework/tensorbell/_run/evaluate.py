"""`evaluate`: the value of a given policy is the solution of the problem that has no other."""

from __future__ import annotations

from typing import Any, TypeVar, cast

import numpy as np
from attrs import evolve, frozen

from tensorbell._algebra.equation import Equation
from tensorbell._base.arrays import Policy, Sense, Vector
from tensorbell._base.errors import InputError
from tensorbell._plugins.registry import default_registry
from tensorbell._protocols import (
    Best,
    Discretization,
    Engine,
    Model,
    PolicySet,
    Restrictable,
    Solution,
)
from tensorbell._protocols.given_policy import checked_policy
from tensorbell._run.assembly import scheme_of
from tensorbell._run.problem import Problem
from tensorbell._run.solve import as_problem, solve

S = TypeVar("S", bound=Solution)


def evaluate(problem: Problem[S] | Model[S], policy: object, **options: object) -> S:
    """Find the value of a given policy, with its bounds.

    Parameters
    ----------
    problem : Problem or Model
        As for `solve`.
    policy : array_like, mapping or Solution
        What a solution's `policy` holds, or the solution itself. For a decision process also
        actions by the names of states, and with a horizon a policy for each decision. For a
        diffusion, a number, formula, function or array for each control, by its name, and
        for "effort", "stop" and "intervention" if the model has those.
    **options
        The keywords of `solve`.

    Returns
    -------
    Solution
        In the model's own subclass. Its enclosure is that of the policy's value.

    Raises
    ------
    InputError
        If the policy does not fit the problem, or takes an action that is not open.
    SolveError
        If the policy's equation has no solution.

    Examples
    --------
    One state with two choices, `2 u² = 8` and `u² = 9`. The first is not the best:

    >>> import tensorbell as tb
    >>> from tensorbell_tensors import Bellman
    >>> round(tb.evaluate(Bellman([[[[2.0]]], [[[1.0]]]], [8, 9]), [0]).at(0), 9)
    2.0
    """
    problem = as_problem(problem)
    keywords: dict[str, Any] = options  # `solve` checks them
    registry = keywords.get("registry") or default_registry()
    scheme = scheme_of(problem, registry, keywords.get("discretization"))
    if hasattr(scheme, "restricted_model"):
        model = scheme.restricted_model(problem.model, policy)
        return solve(evolve(problem, model=model), **keywords)
    restricted: Any
    if isinstance(scheme, Restrictable):
        restricted = scheme.restricted(problem.model, policy)
    else:
        restricted = GivenPolicy(scheme, checked_policy(policy, scheme.pose(problem.model)))
    return solve(problem, **keywords | {"discretization": restricted})


@frozen(eq=False)
class GivenPolicy:
    """A discretization that knows nothing of given policies, with one imposed on its equations."""

    scheme: Discretization[object, Solution]
    policy: Policy

    def pose(self, model: object) -> PolicySet:
        return _OnePolicy(self.scheme.pose(model), self.policy)

    def solve(self, model: object, engine: Engine) -> Solution:
        restricting = _RestrictingEngine(engine, self.policy)
        solution = self.scheme.solve(model, cast(Engine, restricting))
        if not restricting.has_restricted:
            raise self._unsupported("its answer does not come from the engine")
        if not np.array_equal(np.ravel(solution.policy), self.policy.ravel()):
            raise self._unsupported("its solutions state policies in terms of their own")
        return solution

    def _unsupported(self, reason: str) -> InputError:
        return InputError(
            f"A policy cannot be imposed on {type(self.scheme).__name__}, since {reason}. "
            "It needs the method `restricted` of tensorbell.Restrictable."
        )


@frozen(eq=False)
class _OnePolicy:
    """A policy set with only one of its policies."""

    policies: PolicySet
    policy: Policy

    @property
    def sense(self) -> Sense:
        return self.policies.sense

    def first(self) -> Policy:
        return self.policy

    def equation(self, policy: Policy) -> Equation:
        return self.policies.equation(self.policy)

    def best(self, value: Vector, policy: Policy) -> Best:
        return Best(self.policy, self.equation(policy).residual(value))


class _RestrictingEngine:
    """An engine that solves each equation under one policy."""

    def __init__(self, engine: Engine, policy: Policy) -> None:
        self._engine = engine
        self._policy = policy
        self.has_restricted = False

    def __getattr__(self, name: str) -> object:
        return getattr(self._engine, name)

    @property
    def stage(self) -> str:
        return self._engine.stage

    @stage.setter
    def stage(self, text: str) -> None:
        self._engine.stage = text

    def prepare(self, policies: PolicySet) -> PolicySet:
        return self._engine.prepare(self._restricted(policies))

    def solve(self, policies: PolicySet, **options: Any) -> Solution:
        is_only_a_start = not options.get("bound", True)
        if is_only_a_start and len(policies.first()) != len(self._policy):  # as on a coarser grid
            return self._engine.solve(policies, **options)
        options.pop("policy", None)
        return self._engine.solve(self._restricted(policies), **options)

    def _restricted(self, policies: PolicySet) -> PolicySet:
        self.has_restricted = True
        return _OnePolicy(policies, checked_policy(self._policy, policies))
