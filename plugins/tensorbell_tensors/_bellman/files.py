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
from tensorbell_tensors._readers.tns import counting_of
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
        lower = []
        sides = []
        for choice in self.choices:
            given = choice.lower_order
            paths = [given] if isinstance(given, Path) else given
            lower.append([self._read_lower_order(path, choice, size) for path in paths])
            rhs = choice.rhs
            sides.append(read_vector(rhs, size) if isinstance(rhs, Path) else rhs)
        return Bellman(tensors, sides, lower)

    def _read_lower_order(self, path: Path, choice: Choice, size: int) -> tb.SparseTensor:
        """A lower-order tensor, which may have too few entries to show where its indices start."""
        tensor = tb.read_tensor(path, size=size)
        has_last_index = tensor.indices.max(initial=0) == size - 1
        if has_last_index or counting_of(path, size) != "not shown":
            return tensor
        # A tensor that is not a list of entries does not count, so then the other choices tell.
        for main in (choice.tensor, *(other.tensor for other in self.choices)):
            counting = counting_of(main)
            if counting == "from 0":
                first = "0 " * tensor.order
                last = f"{size} " * tensor.order
                raise tb.InputError(
                    f"{path} does not show whether it counts from 1, or from 0 as {main} does. "
                    f"Add an entry of zero: '{first}0' to count from 0, or '{last}0' from 1."
                )
            if counting is not None:
                break
        return tensor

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
