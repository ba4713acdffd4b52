"""Comparing solutions on different grids, and naming a grid for the user."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from attrs import evolve

from tensorbell._base.arrays import Mask, Vector
from tensorbell._protocols import Gridded, Solution, Step
from tensorbell._protocols.results.solution import Point

ONLY_AT_POINTS = "This discretization's solutions can be compared only at points. Name some."


def accurate_at(solution: Solution, point: Point) -> float:
    """The value at a point, by the best interpolation that the solution has."""
    if isinstance(solution, Gridded):
        return solution.interpolate(solution.value, point)
    return solution.at(point)


def transferred(
    values: Vector, source: Solution, target: Solution, *, linear: bool = False
) -> Vector:
    """An array on the nodes of one `Gridded` solution, at those of another."""
    assert isinstance(source, Gridded)
    assert isinstance(target, Gridded)
    if source is target:
        return values
    return source.transfer(values, target, linear=linear)


@np.errstate(invalid="ignore")
def difference(coarse: Solution, fine: Solution, target: Solution) -> Vector:
    """`coarse - fine` on the nodes of `target`.

    It is formed on the coarse nodes, where interpolation errs least. It is not finite beside an
    infinite value.
    """
    if target.value.size < coarse.value.size:
        return transferred(coarse.value, coarse, target) - transferred(fine.value, fine, target)
    gap = coarse.value - transferred(fine.value, fine, coarse)
    return transferred(gap, coarse, target)


def finite_or(values: Vector, otherwise: float) -> Vector:
    """`values`, with `otherwise` for each that is infinite or undefined."""
    return np.where(np.isfinite(values), values, otherwise)


def agree_on_infinity(values: Sequence[Vector]) -> Mask:
    """Where all grids have the same infinite value, which then has no error."""
    return np.asarray(np.isinf(values[0]) & np.all(np.equal(values, values[0]), axis=0))


def describe(resolution: Mapping[str, int]) -> str:
    """The counts of a grid, such as `intervals 2,000, steps 400`."""
    return ", ".join(f"{name} {count:,}" for name, count in resolution.items())


def labelled(progress: Callable[[Step], None] | None, label: str) -> Callable[[Step], None] | None:
    """`progress`, with `label` in front of the stage of each step."""
    if progress is None:
        return None

    def report(step: Step) -> None:
        progress(evolve(step, stage=f"{label}, {step.stage}" if step.stage else label))

    return report
