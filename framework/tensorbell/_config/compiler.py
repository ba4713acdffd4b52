"""From the text of a formula to a function of arrays."""

from __future__ import annotations

import ast
import functools
import itertools
import re
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from tensorbell._base.arrays import Vector
from tensorbell._base.errors import InputError, shortened, suggest
from tensorbell._config.operations import CONSTANTS, FUNCTIONS, OPERATORS, Operation, chain
from tensorbell._config.roots import Switch

MAX_DEPTH = 200
_QUOTED_WIDTH = 80  # characters of a formula that a message repeats

Program: TypeAlias = Callable[[Mapping[str, Vector | float]], Vector]

PASTED = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
)
_NOTATION = str.maketrans({"²": "**2", "³": "**3", "^": "**"})
# A number, or a name, which is captured.
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|([^\W\d]\w*)")


class Compiler:
    """Turns Python's syntax tree into closures. Only what is listed here can be computed."""

    def __init__(self, text: str, key: str) -> None:
        self.text = text
        self.key = key
        self.words: list[str] = []
        self.read: list[str] = []  # in the order of the text, with repeats
        self.switches: list[Switch] = []
        self.candidates: dict[Program, list[tuple[Program, frozenset[str]]]] = {}

    def run(self) -> Program:
        source = " ".join(self.text.translate(PASTED).translate(_NOTATION).split())
        forbidden = re.search(r"[^\w .,+\-*/()<>=!]", source)
        if forbidden:
            raise self.refuse(f"has the character {forbidden[0]!r}")
        try:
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

    def compile(self, node: ast.expr, depth: int) -> Program:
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
        self, node: ast.expr, parts: list[Program], names: list[frozenset[str]]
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

    def note_faces(self, side: Program, other: Program, other_names: frozenset[str]) -> None:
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
                f"{self.key} = {brief(self.text)} has the unknown function {name!r}. {hint} "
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
            f"{self.key} = {brief(self.text)} {fault}. A formula has numbers, names, + - * / ^, "
            "comparisons and functions such as max, sqrt and where; write 2 * x, not 2x."
        )

    def too_deep(self) -> InputError:
        return InputError(
            f"{self.key} nests more than {MAX_DEPTH} operations. Group a long sum in parentheses, "
            "or in Python give a function instead."
        )


def _applied(function: Operation, parts: list[Program]) -> Program:
    if len(parts) == 2:  # the usual case, without the cost of a list
        first, second = parts
        return lambda values: np.asarray(function(first(values), second(values)), np.float64)
    return lambda values: np.asarray(function(*[part(values) for part in parts]), np.float64)


def _difference(left: Program, right: Program, values: Mapping[str, Vector | float]) -> Vector:
    return left(values) - right(values)


def brief(text: str) -> str:
    """A formula as a message quotes it."""
    return repr(shortened(text, _QUOTED_WIDTH))
