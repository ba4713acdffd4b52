"""Paths of the controlled process."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from attrs import define

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.parsing import ParsedModel

_JUST_AFTER = 1e-11  # of the horizon


@define
class Paths:
    """The paths that are still running. `weight` is what a gain now is worth at the start."""

    number: Indices
    position: tb.Vector  # a row for each variable
    regime: Indices
    time: tb.Vector
    weight: tb.Vector

    @classmethod
    def start(cls, count: int, position: list[float], regime: int) -> Paths:
        """`count` paths at one point, at t = 0."""
        return cls(
            number=np.arange(count),
            position=np.tile(np.c_[position], count),
            regime=np.full(count, regime),
            time=np.zeros(count),
            weight=np.ones(count),
        )

    @classmethod
    def on_mesh(cls, axes: Sequence[tb.Vector], regimes: int, time: float) -> Paths:
        """A path at each point of a mesh and in each regime; the regime runs fastest."""
        *position, regime = np.meshgrid(*axes, np.arange(regimes), indexing="ij")
        count = regime.size
        return cls(
            number=np.arange(count),
            position=np.reshape(position, (len(axes), count)),
            regime=regime.ravel().astype(np.intp),
            time=np.full(count, time),
            weight=np.ones(count),
        )

    @classmethod
    def joined(cls, parts: Sequence[Paths]) -> Paths:
        """Several sets of paths as one."""
        return cls(
            number=np.concatenate([part.number for part in parts]),
            position=np.concatenate([part.position for part in parts], axis=1),
            regime=np.concatenate([part.regime for part in parts]),
            time=np.concatenate([part.time for part in parts]),
            weight=np.concatenate([part.weight for part in parts]),
        )

    def earn(self, payoffs: tb.Vector, gains: tb.Vector) -> None:
        """Add what each path gains now to its entry of `payoffs`."""
        payoffs[self.number] += self.weight * gains

    def __len__(self) -> int:
        return len(self.number)

    def keep(self, which: Mask) -> Paths:
        """Some of the paths."""
        if which.all():
            return self
        return Paths(
            number=self.number[which],
            position=self.position[:, which],
            regime=self.regime[which],
            time=self.time[which],
            weight=self.weight[which],
        )

    def scope(self, model: ParsedModel) -> dict[str, tb.Vector | float]:
        """The names that coefficients read, apart from the controls."""
        return Points(self.position, self.regime).scope(model, self.time)


def just_after(model: ParsedModel, time: tb.Vector | float) -> tb.Vector | float:
    """A time that is later by more than rounding: on a date, what follows it is meant."""
    return time + _JUST_AFTER * model.horizon.length if model.horizon else time
