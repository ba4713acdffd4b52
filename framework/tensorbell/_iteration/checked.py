"""Components as the algorithm calls them: each result is held to its protocol.

The checks are those that cost no pass over the states. `audit` has the others.
"""

import math
from collections.abc import Callable

import numpy as np

from tensorbell._algebra.equation import Equation
from tensorbell._base.arrays import Indices, Policy, Sense, Vector, largest
from tensorbell._iteration.safeguards import safeguarded
from tensorbell._plugins.blame import Culprit, summarise
from tensorbell._plugins.components import Components
from tensorbell._plugins.registry import Registry
from tensorbell._protocols import Best, Bracket, Evaluation, PolicySet


class CheckedPolicies:
    """A policy set as it was `posed`, and `prepared` with the chosen storage or kernels.

    Its optional capabilities are looked up once, here.
    """

    def __init__(self, posed: PolicySet, prepared: PolicySet, registry: Registry) -> None:
        self.posed = posed
        self.prepared = prepared
        self._registry = registry
        self._bracket: Callable[[Vector, Best], Bracket | None] | None
        self._bracket = getattr(prepared, "bracket", None)
        self._counts: Callable[[], Indices] | None = getattr(prepared, "counts", None)
        sense = getattr(prepared, "sense", None)
        if sense != "max" and sense != "min":
            raise self.culprit("sense").error(f"has the sense {sense!r}", 'Give "max" or "min".')
        self.sense: Sense = sense

    def culprit(self, method: str) -> Culprit:
        """One of the policy set's methods, to blame."""
        return Culprit(self._registry, "policy set", self.posed, method)

    def has_choices(self) -> bool:
        """Whether there may be more than one policy."""
        return self._counts is None or bool((self._counts() > 1).any())

    def first(self) -> Policy:
        try:
            policy: object = self.prepared.first()
        except Exception as error:
            self.culprit("first").reraise(error)
        if not isinstance(policy, np.ndarray) or policy.ndim == 0:
            raise self.culprit("first").returned(policy, "an array with a row for each state")
        return policy

    def equation(self, policy: Policy) -> Equation:
        try:
            equation: object = self.prepared.equation(policy)
        except Exception as error:
            self.culprit("equation").reraise(error)
        if not isinstance(equation, Equation):
            raise self.culprit("equation").returned(equation, "a tensorbell.Equation")
        size = len(policy)
        if equation.tensor.size != size or np.shape(equation.rhs) not in ((size,), ()):
            raise self.culprit("equation").error(
                f"returned a tensor of size {equation.tensor.size} and a right side of shape "
                f"{np.shape(equation.rhs)}, for a policy of {size} states",
                "All three must agree.",
            )
        return equation

    def best(self, value: Vector, policy: Policy) -> Best:
        try:
            best: object = self.prepared.best(value, policy)
        except Exception as error:
            self.culprit("best").reraise(error)
        if not isinstance(best, Best):
            raise self.culprit("best").returned(best, "a tensorbell.Best")
        if not _is_like(best.policy, policy):
            raise self.culprit("best").error(
                f"returned as its policy {summarise(best.policy)}",
                f"It must be like the first policy: {summarise(policy)}.",
            )
        if getattr(best.residual, "shape", None) != value.shape:
            raise self.culprit("best").error(
                f"returned as its residual {summarise(best.residual)}",
                f"It must be an array of shape {value.shape}.",
            )
        return best

    def bracket(self, value: Vector, best: Best) -> Bracket | None:
        """The policy set's own enclosure, if it has one."""
        if self._bracket is None:
            return None
        try:
            bracket: object = self._bracket(value, best)
        except Exception as error:
            self.culprit("bracket").reraise(error)
        if bracket is not None and not isinstance(bracket, Bracket):
            raise self.culprit("bracket").returned(bracket, "a tensorbell.Bracket or None")
        return bracket


def _is_like(found: object, policy: Policy) -> bool:
    """Whether `found` has the shape of `policy`, and would lose nothing in its dtype."""
    if not isinstance(found, np.ndarray) or found.shape != policy.shape:
        return False
    if found.dtype.kind == "f" and policy.dtype.kind != "f":
        return np.array_equal(found, np.trunc(found))
    return True


def solver_culprit(components: Components) -> Culprit:
    """The equation solver's method, to blame."""
    return Culprit(components.registry, "solver", components.solver, "solve")


class CheckedSolver:
    """The equation solver, inside the safeguards."""

    def __init__(self, components: Components) -> None:
        self._components = components
        self._solve = safeguarded(components.solver).solve
        self._linear = components.linear

    @property
    def culprit(self) -> Culprit:
        return solver_culprit(self._components)

    def solve(self, equation: Equation, guess: Vector | None, tolerance: float) -> Evaluation:
        try:
            found: object = self._solve(equation, guess, tolerance, self._linear)
        except Exception as error:
            self.culprit.reraise(error)
        if not isinstance(found, Evaluation):
            raise self.culprit.returned(found, "a tensorbell.Evaluation")
        shape = (equation.tensor.size,)
        if getattr(found.value, "shape", None) != shape:
            fault = f"returned as its value {summarise(found.value)}"
            raise self.culprit.error(fault, f"It must be an array of shape {shape}.")
        if (tolerance == 0 and not found.finished) or not math.isfinite(largest(found.value)):
            raise self.culprit.error(
                "gave an answer that is unfinished or not finite",
                'It must raise a SolveError then. Try solver.name = "newton".',
            )
        return found
