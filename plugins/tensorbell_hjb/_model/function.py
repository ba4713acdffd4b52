"""A coefficient, whether it was given as a number, a formula or a Python function."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

import tensorbell as tb
from tensorbell.toolkit import Formula, Indices, real_array, require_memory, suggest

Coefficient: TypeAlias = float | str | Callable[..., ArrayLike]
Scope: TypeAlias = Mapping[str, tb.Vector | float]

REGIME = "regime"
"""The name of the regime's number, unless a parameter has that name."""

VALUE = "U"
"""The name of the value itself, unless the user has given it another meaning."""

EXPONENT_KEY = "model.power.exponent"
"""The one key whose formula may read neither the regime nor the time."""

_NUMBERS = (int, float, np.integer, np.floating)
_NO_NAMES = frozenset[str]()
_NO_TIME = "Time needs a model.horizon."
_NO_VALUE = "Only model.reward and the value of an event may read the value U."
_LARGEST_NUMBER = 1e308  # a Python integer may lie beyond the doubles
_BYTES_PER_ENTRY = 40.0  # the result of a formula, and its temporary arrays


@frozen
class Function:
    """Something to evaluate on arrays, with the key that it stands under and the names it reads.

    `number` is its value, `formula` its formula and `source` the Python function, according to how
    it was given.
    """

    key: str
    names: frozenset[str]
    _evaluate: Callable[[Scope], tb.Vector]
    number: float | None = None
    formula: Formula | None = None
    source: Callable[..., object] | None = None

    @classmethod
    def of(
        cls, given: object, key: str, known: set[str], *, offers_value: bool = False
    ) -> Function:
        """What is `given` under `key`, which may read the `known` names and `regime`.

        If it `offers_value`, U is given too: like `regime`, only to a function that requires it.
        """
        if isinstance(given, str):
            return cls._of_formula(given, key, known | {VALUE} if offers_value else known)
        if callable(given):
            offered = {REGIME, VALUE} if offers_value else {REGIME}
            return cls._of_callable(given, key, known, offered)
        if not _is_number(given):
            raise tb.InputError(f"{key} is {given!r}. It must be a number or a formula.")
        array = np.asarray(given, np.float64)
        return cls(key, _NO_NAMES, lambda scope: array, float(array))

    @classmethod
    def _of_formula(cls, text: str, key: str, known: set[str]) -> Function:
        formula = Formula.parse(text, key)
        may_vary = key != EXPONENT_KEY
        if may_vary:
            known = known | {REGIME}
        if not formula.names <= known:
            if "t" in formula.names - known and may_vary:
                raise tb.InputError(f"{key} has the unknown name 't'. {_NO_TIME}")
            if VALUE in formula.names - known:
                raise tb.InputError(f"{key} has the unknown name 'U'. {_NO_VALUE}")
            formula.require(known)
        return cls(key, formula.names & known, formula.evaluate, formula=formula)

    @classmethod
    def _of_callable(
        cls, function: Callable[..., object], key: str, known: set[str], offered: set[str]
    ) -> Function:
        try:
            parameters = inspect.signature(function).parameters
        except ValueError:
            raise tb.InputError(f"{key} has no named arguments. Wrap it: lambda x: f(x).") from None
        arguments = _match_arguments(parameters, key, known, offered)
        positional = [
            argument
            for argument, parameter in parameters.items()
            if parameter.kind is parameter.POSITIONAL_ONLY and argument in arguments
        ]

        def evaluate(scope: Scope) -> tb.Vector:
            values = {argument: np.array(scope[name]) for argument, name in arguments.items()}
            shape = np.broadcast_shapes(*(value.shape for value in values.values()))
            leading = [values.pop(argument) for argument in positional]
            with np.errstate(all="ignore"):
                try:
                    result = function(*leading, **values)
                    array = real_array(result, f"The result of {key}")
                    return array if array.ndim == 0 else np.broadcast_to(array, shape)
                except (TypeError, ValueError) as error:
                    raise tb.InputError(
                        f"{key} failed on arrays of shape {shape}: {error} It must work entry by "
                        "entry, as NumPy's functions do; numpy.vectorize makes it so."
                    ) from error

        return cls(key, frozenset(arguments.values()), evaluate, source=function)

    @property
    def is_opaque(self) -> bool:
        """Whether it is a Python function, which cannot be inspected."""
        return self.number is None and self.formula is None

    @property
    def may_jump(self) -> bool:
        """Whether it is not known to be continuous."""
        if self.formula is None:
            return bool(self.names)
        return any(switch.jumps for switch in self.formula.switches)

    def __call__(self, scope: Scope) -> tb.Vector:
        if len(self.names) > 1:
            shapes = [np.shape(scope[name]) for name in self.names]
            entries = math.prod(np.broadcast_shapes(*shapes))
            remedy = "Use fewer intervals or control points."
            require_memory(_BYTES_PER_ENTRY * entries, f"Evaluating {self.key}", remedy)
        return self._evaluate(scope)


def restricted(scope: Scope, which: Indices) -> dict[str, tb.Vector | float]:
    """A scope whose arrays run over a list of states, for some of them."""
    return {
        name: values[which] if isinstance(values, np.ndarray) and values.ndim else values
        for name, values in scope.items()
    }


def _is_number(given: object) -> bool:
    if isinstance(given, bool) or not isinstance(given, _NUMBERS):
        return False
    return bool(-_LARGEST_NUMBER < given < _LARGEST_NUMBER or given in (-math.inf, math.inf))


def _match_arguments(
    parameters: Mapping[str, inspect.Parameter], key: str, known: set[str], offered: set[str]
) -> dict[str, str]:
    """The name in the model that each argument takes; `lambda_` stands for `lambda`."""
    arguments: dict[str, str] = {}
    for argument, parameter in parameters.items():
        name = argument if argument in known else argument.removesuffix("_")
        if parameter.kind is parameter.VAR_KEYWORD:
            arguments |= {other: other for other in known - set(arguments.values())}
        elif name in known or (name in offered and parameter.default is parameter.empty):
            arguments[argument] = name
        elif parameter.default is parameter.empty:
            hint = suggest(argument, sorted(known))
            raise tb.InputError(f"{key} takes {argument!r}, but arguments go by name. {hint}")
    return arguments
