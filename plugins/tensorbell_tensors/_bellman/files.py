"""The `bellman` model of a problem file."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from attrs import field, frozen

import tensorbell as tb
from tensorbell_tensors._bellman.model import Bellman
from tensorbell_tensors._readers.vectors import read_vector

if TYPE_CHECKING:
    from tensorbell_tensors._bellman.tabulate import Tabulate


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

    def discretization(self) -> Tabulate:
        return self.loaded.discretization()
