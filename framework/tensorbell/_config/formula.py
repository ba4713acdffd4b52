"""Formulas: arithmetic on arrays, and nothing else."""

from __future__ import annotations

import ast
import functools
import math
import re
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from attrs import frozen

from tensorbell._base.arrays import Vector
from tensorbell._base.errors import InputError, shortened, suggest

MAX_LENGTH = 10_000
MAX_DEPTH = 200
_QUOTED_WIDTH = 80  # characters of a formula that a message repeats

_Function: TypeAlias = Callable[..., object]
_Program: TypeAlias = Callable[[Mapping[str, Vector | float]], Vector]

_OPERATORS: dict[type[ast.AST], _Function] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


class _Callable(NamedTuple):
    """A function that formulas may call."""

    compute: _Function
    min_arguments: int = 1
    max_arguments: float = 1


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_FUNCTIONS: dict[str, _Callable] = {
    "min": _Callable(lambda *values: functools.reduce(np.minimum, values), 2, math.inf),
    "max": _Callable(lambda *values: functools.reduce(np.maximum, values), 2, math.inf),
    "where": _Callable(np.where, 3, 3),
    "abs": _Callable(np.abs),
    "sqrt": _Callable(np.sqrt),
    "exp": _Callable(np.exp),
    "log": _Callable(np.log),
    **{name: _Callable(getattr(np, name)) for name in _TRIGONOMETRIC},
    **{
        prefix + name: _Callable(getattr(np, f"arc{name}"))
        for name in _TRIGONOMETRIC
        for prefix in ("a", "arc")
    },
}
_PI = ("pi", "π")
PASTED = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
)
_NOTATION = str.maketrans({"²": "**2", "³": "**3", "^": "**"})
# A number, or a name, which is captured.
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|([^\W\d]\w*)")


@frozen
class Formula:
    """A parsed formula, as problem files write them. Make one with `Formula.parse`.

    Attributes
    ----------
    text : str
        The formula as it was written.
    key : str
        The key under which it stands, for error messages.
    names : frozenset of str
        The variables and parameters that it reads.

    Examples
    --------
    >>> import numpy as np
    >>> from tensorbell.toolkit import Formula
    >>> payoff = Formula.parse("max(strike - s, 0)", "model.stopping")
    >>> sorted(payoff.names)
    ['s', 'strike']
    >>> payoff.evaluate({"s": np.array([80.0, 120.0]), "strike": 100.0}).tolist()
    [20.0, 0.0]
    """

    text: str
    key: str
    names: frozenset[str]
    _program: _Program

    @staticmethod
    @functools.lru_cache(maxsize=256)
    def parse(text: str, key: str = "formula") -> Formula:
        """Parse a formula. Nothing is passed to `eval`.

        Parameters
        ----------
        text : str
            The formula.
        key : str, default "formula"
            The key under which it stands, for error messages.

        Returns
        -------
        Formula

        Raises
        ------
        InputError
            If the text is not arithmetic, or is too long or too deeply nested.
        """
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"{key} has {len(text):,} characters; the limit for a formula is {MAX_LENGTH:,}. "
                "In Python, give a function instead."
            )
        compiler = _Compiler(text, key)
        program = np.errstate(all="ignore")(compiler.run())
        return Formula(text, key, frozenset(compiler.read), program)

    def require(self, known: Mapping[str, object] | set[str]) -> None:
        """Check that the formula reads only known names.

        Parameters
        ----------
        known : mapping or set of str
            The names that will have values. `pi` always has one.

        Raises
        ------
        InputError
            If it reads another name.
        """
        for name in self.names:
            if name not in known and name not in _PI:
                raise InputError(
                    f"{self.key} = {_brief(self.text)} has the unknown name {name!r}. "
                    + suggest(name, [*sorted(known), "pi"])
                )

    def evaluate(self, values: Mapping[str, Vector | float]) -> Vector:
        """Compute the formula, with NumPy's broadcasting.

        Parameters
        ----------
        values : mapping of str to ndarray or float
            The value of each name.

        Returns
        -------
        ndarray
            Doubles, which may be NaN or infinite. It may be read-only, or one of `values`.

        Raises
        ------
        InputError
            If a name has no value.
        """
        try:
            return self._program(values)
        except KeyError:
            self.require(values)
            raise


class _Compiler:
    """Turns Python's syntax tree into closures. Only what is listed here can be computed."""

    def __init__(self, text: str, key: str) -> None:
        self.text = text
        self.key = key
        self.words: list[str] = []
        self.read: set[str] = set()

    def run(self) -> _Program:
        source = " ".join(self.text.translate(PASTED).translate(_NOTATION).split())
        forbidden = re.search(r"[^\w .,+\-*/()<>=!]", source)
        if forbidden:
            raise self.refuse(f"has the character {forbidden[0]!r}")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(_TOKEN.sub(self.rename, source).strip(), mode="eval")
        except (RecursionError, MemoryError):
            raise self.too_deep() from None
        except (SyntaxError, ValueError) as error:
            if "nested" in str(error):
                raise self.too_deep() from None
            raise self.refuse("cannot be read") from None
        return self.compile(tree.body, 0)

    def rename(self, token: re.Match[str]) -> str:
        """Number the names, so that `lambda` is one too; write numbers as doubles."""
        if token[1] is None:
            return f" {float(token[0])!r} ".replace("inf", "1e999")
        self.words.append(token[1])
        return f" _{len(self.words) - 1} "

    def word(self, code: str) -> str:
        """The name that `rename` replaced by `code`."""
        return self.words[int(code.removeprefix("_"))]

    def compile(self, node: ast.expr, depth: int) -> _Program:
        if depth > MAX_DEPTH:
            raise self.too_deep()
        function: _Function
        match node:
            case ast.Constant(value=float(number)):
                constant = np.broadcast_to(number, ())  # read-only, since it is handed out
                return lambda values: constant
            case ast.Name(id=code):
                name = self.word(code)
                self.read.add(name)
                if name in _PI:
                    return lambda values: np.asarray(values.get(name, math.pi), np.float64)
                return lambda values: np.asarray(values[name], np.float64)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                function = _OPERATORS[type(op)]
                operands = [operand]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                function = _OPERATORS[type(op)]
                operands = [left, right]
            case ast.Compare(left=left, ops=ops, comparators=rest):
                function = functools.partial(_chain, [_OPERATORS[type(op)] for op in ops])
                operands = [left, *rest]
            case ast.Call(func=ast.Name(id=code), args=operands, keywords=[]):
                function = self.function(self.word(code), len(operands))
            case _:
                raise self.refuse("is more than arithmetic")
        parts = [self.compile(operand, depth + 1) for operand in operands]
        if len(parts) == 2:  # the usual case, without the cost of a list
            first, second = parts
            return lambda values: np.asarray(function(first(values), second(values)), np.float64)
        return lambda values: np.asarray(function(*[part(values) for part in parts]), np.float64)

    def function(self, name: str, count: int) -> _Function:
        if name not in _FUNCTIONS:
            hint = "Did you mean 'log'?" if name == "ln" else suggest(name, _FUNCTIONS)
            raise InputError(
                f"{self.key} = {_brief(self.text)} has the unknown function {name!r}. {hint} "
                "A product needs a *."
            )
        function = _FUNCTIONS[name]
        if not function.min_arguments <= count <= function.max_arguments:
            wanted = str(function.min_arguments)
            if function.max_arguments > function.min_arguments:
                wanted += " or more"
            raise self.refuse(f"gives {name} {count} arguments in place of {wanted}")
        return function.compute

    def refuse(self, fault: str) -> InputError:
        return InputError(
            f"{self.key} = {_brief(self.text)} {fault}. A formula has numbers, names, + - * / ^, "
            "comparisons and functions such as max, sqrt and where; write 2 * x, not 2x."
        )

    def too_deep(self) -> InputError:
        return InputError(
            f"{self.key} nests more than {MAX_DEPTH} operations. Group a long sum in parentheses, "
            "or in Python give a function instead."
        )


def _chain(comparisons: list[_Function], *values: Vector) -> object:
    """`a < b <= c`, as 1 or 0; NaN if one of them is."""
    result = np.asarray(1.0)
    for compare, left, right in zip(comparisons, values, values[1:], strict=False):
        holds = np.asarray(compare(left, right), np.float64)
        result = result * np.where(np.isnan(left) | np.isnan(right), np.nan, holds)
    return result


def _brief(text: str) -> str:
    return repr(shortened(text, _QUOTED_WIDTH))
