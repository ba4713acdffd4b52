"""The `bellman` model of a problem file."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from attrs import field, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_tensors._bellman.inputs import Tensor, Term
from tensorbell_tensors._bellman.model import Bellman
from tensorbell_tensors._bellman.tabulate import Tabulate
from tensorbell_tensors._readers.vectors import read_vector


@frozen
class Choice(tb.Options):
    """One choice in a problem file."""

    tensor: Path
    rhs: float | Sequence[float] | Path
    lower_order: Path | Sequence[Path] = ()


@frozen(slots=False)
class BellmanFiles(tb.Options):
    """A Bellman equation, or with one choice a tensor equation, whose tensors are in files."""

    choices: Sequence[Choice] = field(
        metadata={"help": "Tables { tensor, rhs, lower_order }, one for each choice."}
    )

    @cached_property
    def loaded(self) -> Bellman:
        if not self.choices:
            raise tb.InputError("model.choices is empty. Give at least one { tensor, rhs }.")
        tensors = [tb.read_tensor(choice.tensor) for choice in self.choices]
        size = max(tensor.size for tensor in tensors)
        lower, sides = [], []
        for choice in self.choices:
            given, rhs = choice.lower_order, choice.rhs
            paths = [given] if isinstance(given, Path) else given
            lower.append([tb.read_tensor(path, size=size) for path in paths])
            sides.append(read_vector(rhs, size) if isinstance(rhs, Path) else rhs)
        return Bellman(tensors, sides, lower)

    @property
    def tensor(self) -> Tensor:
        return self.loaded.tensor

    @property
    def rhs(self) -> tb.Vector:
        return self.loaded.rhs

    @property
    def starts(self) -> Indices:
        return self.loaded.starts

    @property
    def lower_order(self) -> tuple[Term, ...]:
        return self.loaded.lower_order

    def discretization(self) -> Tabulate:
        return self.loaded.discretization()
