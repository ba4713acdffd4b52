"""Coefficients that are made from other coefficients. They can be pickled."""

from __future__ import annotations

import inspect
import keyword
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

import tensorbell as tb
from tensorbell_hjb._model.function import Coefficient, Function, Scope
from tensorbell_hjb._model.payoffs import worst


class NamedFunction:
    """A function whose signature lists the names that it reads, as `Function.of` expects."""

    def __init__(self, names: Iterable[str]) -> None:
        self._arguments = {
            f"{name}_" if keyword.iskeyword(name) else name: name for name in sorted(names)
        }
        kind = inspect.Parameter.KEYWORD_ONLY
        parameters = [inspect.Parameter(argument, kind) for argument in self._arguments]
        self.__signature__ = inspect.Signature(parameters)

    def scope(self, arguments: Scope) -> Scope:
        """The arguments of a call, by their names in the model."""
        return {name: arguments[argument] for argument, name in self._arguments.items()}


class Composed(NamedFunction):
    """`combine` of some coefficients, which may read the `known` names."""

    def __init__(
        self, combine: Callable[..., tb.Vector], parts: Iterable[Coefficient], known: set[str]
    ) -> None:
        self._combine = combine
        self._parts = list(parts)
        self._known = known
        super().__init__(set[str]().union(*[function.names for function in self.functions()]))

    def __call__(self, /, **arguments: tb.Vector) -> tb.Vector:
        scope = self.scope(arguments)
        return self._combine(*[function(scope) for function in self.functions()])

    def functions(self) -> list[Function]:
        """Its parts, ready to evaluate."""
        return [Function.of(part, "the policy", self._known) for part in self._parts]


class Forbidding(Composed):
    """A `payoff` that is infinitely bad where a given policy's `conditions` hold.

    That forces a grid's nodes to follow the policy. It is no part of what a path is paid.
    """

    def __init__(
        self,
        payoff: Coefficient,
        conditions: Iterable[Coefficient],
        sense: tb.Sense,
        known: set[str],
    ) -> None:
        self.payoff = payoff
        super().__init__(partial(_unless_any, worst(sense)), [payoff, *conditions], known)


def _unless_any(otherwise: float, values: tb.Vector, *conditions: tb.Vector) -> tb.Vector:
    return np.where(sum(conditions) != 0, otherwise, values)
