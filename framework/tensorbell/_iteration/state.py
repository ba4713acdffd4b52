"""The values that the stages of an iteration pass on.

`evaluate` turns a `Candidate` into an `Iterate`, `improve` gives its `Improvement`, and `pivot`
makes the next `Candidate` from the two.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from tensorbell._algebra.equation import Equation
from tensorbell._base.arrays import Mask, Policy, Vector
from tensorbell._base.errors import NoSolutionError
from tensorbell._iteration.checked import CheckedPolicies
from tensorbell._plugins.components import Components
from tensorbell._protocols import Best, Bracket, Evaluation, Request, Visits

Evaluator: TypeAlias = Callable[[Equation, Vector | None, float], Evaluation]
"""Policy evaluation, from an equation, a guess and a tolerance."""


class Context(NamedTuple):
    """What all the iterations on one equation share. Only `visits` and `failures` grow."""

    request: Request
    policies: CheckedPolicies
    components: Components
    solve: Evaluator
    visits: Visits
    failures: list[NoSolutionError]
    """The error of each policy whose equation has no solution."""


class Candidate(NamedTuple):
    """The policy to evaluate next."""

    policy: Policy
    fallbacks: Iterator[Policy]
    """The policies to turn to, should this one's equation have no solution."""
    is_greedy: bool = False
    """Whether it is the greedy policy at the last value."""
    equation: Equation | None = None
    """Its equation, if that has been built already."""
    switches: int = 0
    """The number of states that could improve on the policy before it."""
    is_likely_last: bool = False
    """Whether no state is expected to improve on it."""


class Iterate(NamedTuple):
    """A policy and its value."""

    candidate: Candidate
    policy: Policy
    equation: Equation
    value: Vector
    previous_value: Vector | None
    is_converged: bool
    is_single_step: bool
    """Whether the evaluation of a nonlinear equation was allowed to stop after one Newton step."""
    steps: int
    change: float
    """The relative size of the last step."""
    error: Vector | None
    """A bound on each state's error as this policy's value, if the solver proved one."""


class Improvement(NamedTuple):
    """The greedy policy at an iterate, and what its residual says about the error."""

    best: Best
    improvable: Mask
    switches: int
    bracket: Bracket | None
    error_bound: float | None
