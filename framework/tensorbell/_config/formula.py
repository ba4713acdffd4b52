"""Formulas: arithmetic on arrays, and nothing else."""

from __future__ import annotations

import ast
import functools
import itertools
import re
import warnings
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from attrs import frozen

from tensorbell._base.arrays import Vector
from tensorbell._base.errors import InputError, shortened, suggest
from tensorbell._config.operations import CONSTANTS, FUNCTIONS, OPERATORS, Operation, chain
from tensorbell._config.roots import Switch, find_roots

MAX_LENGTH = 10_000
MAX_DEPTH = 200
_QUOTED_WIDTH = 80  # characters of a formula that a message repeats

_Program: TypeAlias = Callable[[Mapping[str, Vector | float]], Vector]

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
    switches : tuple of Switch
        The places in it that choose a branch, inner ones first.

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
    switches: tuple[Switch, ...] = ()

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
        return Formula(text, key, frozenset(compiler.read), program, tuple(compiler.switches))

    def require(self, known: Mapping[str, object] | set[str]) -> None:
        """Check that the formula reads only known names.

        Parameters
        ----------
        known : mapping or set of str
            The names that will have values. `pi` and `inf` always have one.

        Raises
        ------
        InputError
            If it reads another name.
        """
        for name in self.names:
            if name not in known and name not in CONSTANTS:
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

    def roots(self, name: str, lower: float, upper: float, values: Mapping[str, float]) -> Vector:
        """Where the formula may jump as one name runs over an interval.

        Each comparison, `floor`, `ceil` and `sign` is searched on its own, so the ends of a
        narrow pulse and the root of an equality are found too.

        Parameters
        ----------
        name : str
            The name that varies.
        lower, upper : float
            The ends of its interval.
        values : mapping of str to float
            Other names. A comparison that reads a name without a value is left out.

        Returns
        -------
        ndarray
            The roots, in rising order.

        Raises
        ------
        InputError
            If there are too many to list.

        Examples
        --------
        >>> from tensorbell.toolkit import Formula
        >>> pulse = Formula.parse("x * (abs(t - 0.5) < width)")
        >>> pulse.roots("t", 0, 1, {"width": 1e-6}).round(9).tolist()
        [0.499999, 0.500001]
        """
        known = {name, *values, *CONSTANTS}
        switches = [item for item in self.switches if name in item.names and item.names <= known]
        if not any(switch.jumps for switch in switches):
            return np.empty(0)
        try:
            return find_roots(switches, name, lower, upper, values)
        except InputError as error:
            raise InputError(
                f"{self.key} = {_brief(self.text)} cannot be followed in {name}. {error} "
                "Write it with fewer jumps."
            ) from None


class _Compiler:
    """Turns Python's syntax tree into closures. Only what is listed here can be computed."""

    def __init__(self, text: str, key: str) -> None:
        self.text = text
        self.key = key
        self.words: list[str] = []
        self.read: list[str] = []  # in the order of the text, with repeats
        self.switches: list[Switch] = []
        self.candidates: dict[_Program, list[tuple[_Program, frozenset[str]]]] = {}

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
        function: Operation
        match node:
            case ast.Constant(value=float(number)):
                constant = np.broadcast_to(number, ())  # read-only, since it is handed out
                return lambda values: constant
            case ast.Name(id=code):
                name = self.word(code)
                self.read.append(name)
                if name in CONSTANTS:
                    return lambda values: np.asarray(values.get(name, CONSTANTS[name]), np.float64)
                return lambda values: np.asarray(values[name], np.float64)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
                function = OPERATORS[type(op)]
                operands = [operand]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                function = OPERATORS[type(op)]
                operands = [left, right]
            case ast.Compare(left=left, ops=ops, comparators=rest):
                function = functools.partial(chain, [OPERATORS[type(op)] for op in ops])
                operands = [left, *rest]
            case ast.Call(func=ast.Name(id=code), args=operands, keywords=[]):
                function = self.function(self.word(code), len(operands))
            case _:
                raise self.refuse("is more than arithmetic")
        parts = []
        names = []
        for operand in operands:
            start = len(self.read)
            parts.append(self.compile(operand, depth + 1))
            names.append(frozenset(self.read[start:]))
        self.note_switches(node, parts, names)
        program = _applied(function, parts)
        if function in (FUNCTIONS["min"].compute, FUNCTIONS["max"].compute):
            self.candidates[program] = list(zip(parts, names, strict=True))
        return program

    def note_switches(
        self, node: ast.expr, parts: list[_Program], names: list[frozenset[str]]
    ) -> None:
        """Record how an operation on `parts`, which read these `names`, chooses a branch."""
        match node:
            case ast.Compare():
                for left, right in itertools.pairwise(range(len(parts))):
                    self.note_faces(parts[left], parts[right], names[right])
                    self.note_faces(parts[right], parts[left], names[left])
                    level = functools.partial(_difference, parts[left], parts[right])
                    self.switches.append(Switch(level, names[left] | names[right]))
            case ast.BinOp(op=ast.Pow()):
                self.switches.append(Switch(parts[0], names[0], jumps=False))
            case ast.Call(func=ast.Name(id=code), args=[first, *_]):
                called = self.word(code)
                if called in ("floor", "ceil"):
                    self.switches.append(Switch(parts[0], names[0], at_integers=True))
                elif called == "sign" or (called == "where" and not isinstance(first, ast.Compare)):
                    self.switches.append(Switch(parts[0], names[0]))
                elif called == "abs":
                    self.switches.append(Switch(parts[0], names[0], jumps=False))

    def note_faces(self, side: _Program, other: _Program, other_names: frozenset[str]) -> None:
        """If one side of a comparison is a min or max, record where each argument meets the other.

        `min(x, y) > 0` has the faces x = 0 and y = 0, which go on beyond its corner.
        """
        for candidate, names in self.candidates.get(side, []):
            self.note_faces(candidate, other, other_names)
            level = functools.partial(_difference, candidate, other)
            self.switches.append(Switch(level, names | other_names, jumps=False))

    def function(self, name: str, count: int) -> Operation:
        if name not in FUNCTIONS:
            hint = "Did you mean 'log'?" if name == "ln" else suggest(name, FUNCTIONS)
            raise InputError(
                f"{self.key} = {_brief(self.text)} has the unknown function {name!r}. {hint} "
                "A product needs a *."
            )
        function = FUNCTIONS[name]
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


def _applied(function: Operation, parts: list[_Program]) -> _Program:
    if len(parts) == 2:  # the usual case, without the cost of a list
        first, second = parts
        return lambda values: np.asarray(function(first(values), second(values)), np.float64)
    return lambda values: np.asarray(function(*[part(values) for part in parts]), np.float64)


def _difference(left: _Program, right: _Program, values: Mapping[str, Vector | float]) -> Vector:
    return left(values) - right(values)


def _brief(text: str) -> str:
    return repr(shortened(text, _QUOTED_WIDTH))
