"""Coefficients that are made from tables, or from other coefficients. They can be pickled."""

from __future__ import annotations

import inspect
import itertools
import keyword
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

import tensorbell as tb
from tensorbell_hjb._model.function import REGIME, Coefficient, Function, Scope
from tensorbell_hjb._model.payoffs import worst

_SAME_TIME = 1e-12  # relative: a time that is earlier by rounding counts as the table's own


class _Named:
    """A function whose signature lists the names that it reads, as `Function.of` expects."""

    def __init__(self, names: Iterable[str]) -> None:
        self._arguments = {
            f"{name}_" if keyword.iskeyword(name) else name: name for name in sorted(names)
        }
        kind = inspect.Parameter.KEYWORD_ONLY
        parameters = [inspect.Parameter(argument, kind) for argument in self._arguments]
        self.__signature__ = inspect.Signature(parameters)

    def _scope(self, arguments: Scope) -> Scope:
        return {name: arguments[argument] for argument, name in self._arguments.items()}


class Composed(_Named):
    """`combine` of some coefficients, which may read the `known` names."""

    def __init__(
        self, combine: Callable[..., tb.Vector], parts: Iterable[Coefficient], known: set[str]
    ) -> None:
        self._combine = combine
        self._parts = list(parts)
        self._known = known
        super().__init__(set[str]().union(*[function.names for function in self._functions()]))

    def __call__(self, /, **arguments: tb.Vector) -> tb.Vector:
        scope = self._scope(arguments)
        return self._combine(*[function(scope) for function in self._functions()])

    def _functions(self) -> list[Function]:
        return [Function.of(part, "The policy", self._known) for part in self._parts]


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


class Table(_Named):
    """Values on a grid, read linearly between its nodes, or else at the nearest.

    `values` has an axis for `times`, one for each variable, and one for regimes. Each time's
    values hold until the next.
    """

    def __init__(
        self, values: tb.Vector, axes: Mapping[str, tb.Vector], times: tb.Vector, *, linear: bool
    ) -> None:
        self._values = values
        self._axes = dict(axes)
        self._times = times
        self._is_linear = linear
        names = list(axes)
        if len(times) > 1:
            names.append("t")
        if values.shape[-1] > 1:
            names.append(REGIME)
        super().__init__(names)

    def __call__(self, /, **arguments: tb.Vector) -> tb.Vector:
        scope = self._scope(arguments)
        step = np.searchsorted(self._times, scope.get("t", 0.0) * (1 + _SAME_TIME), "right") - 1
        regime = np.asarray(scope.get(REGIME, 0), np.intp)
        neighbours = [self._neighbours(nodes, scope[name]) for name, nodes in self._axes.items()]
        total = np.zeros(())
        for corner in itertools.product(*neighbours):
            term = self._values[(step, *(index for index, _ in corner), regime)]
            for _, weight in corner:
                term = term * weight
            total = total + term
        return total

    def _neighbours(self, nodes: tb.Vector, x: tb.Vector | float) -> list[tuple[Any, tb.Vector]]:
        """The node below and the node above, each with its weight."""
        below = np.clip(np.searchsorted(nodes, x, "right") - 1, 0, len(nodes) - 2)
        share = np.clip((x - nodes[below]) / (nodes[below + 1] - nodes[below]), 0, 1)
        if not self._is_linear:
            share = np.round(share)
        return [(below, 1 - share), (below + 1, share)]
