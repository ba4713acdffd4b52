"""What a grid scheme tells the user about its answer: notes, and why there is no solution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import largest, least
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._model.options import Control
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import InfiniteValueError, worst
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._results.thresholds import thresholds

_NEGATIVE_ROUNDING = 1e-9  # of the largest value: this far below 0 still counts as 0
_NOT_POSITIVE = (
    "There is no positive solution: a slope at the boundary drives the value below 0. "
    "Weaken that Neumann condition."
)
_CONTROLLED_DISCOUNT = (
    'The controls set the discount, and under "max" they seek the lowest. If U is a factor of a '
    'negative value, as under a risk aversion above 1, set model.sense = "min". Otherwise narrow '
    "the controls, raise model.discount_rate, or add a horizon."
)


def require_nonnegative(value: tb.Vector) -> None:
    """Refuse a negative value, which with effort or a power is not the solution that is meant."""
    if least(value) < -_NEGATIVE_ROUNDING * largest(value):
        raise tb.NoSolutionError(_NOT_POSITIVE)


def explain_no_solution(model: ParsedModel, grid: Grid, rows: Sequence[int]) -> str:
    """The engine's finding that `rows` have no solution, in the model's terms."""
    if not rows:
        return _NOT_POSITIVE
    where = f"between {grid.describe(rows[0])} and {grid.describe(rows[-1])}"
    remedy = "Raise model.discount_rate, give it a way out, or add a horizon."
    is_discount_controlled = not model.functions["discount_rate"].names.isdisjoint(model.controls)
    if model.sense == "max" and is_discount_controlled:
        remedy = _CONTROLLED_DISCOUNT
    return (
        f"There is no solution: the value is infinite, or not determined, {where} ({len(rows):,} "
        "nodes). The process can stay there for ever, or too long to tell the difference, and the "
        f"discount does not outweigh that. {remedy} If only a small volatility leads out, against "
        "the drift, use more intervals."
    )


def note_infinite_values(engine: tb.Engine, assembly: Assembly, value: tb.Vector) -> None:
    """Say where the value is infinite; if that is everywhere, there is no solution."""
    nodes = np.isinf(value).nonzero()[0]
    if not len(nodes):
        return
    model = assembly.model
    grid = assembly.grid
    cause = "every policy may meet what is forbidden"
    if model.horizon is None:
        cause += ", or go on for ever at a loss"
    caveat = ""
    if model.horizon or len(grid.axes) > 1:
        caveat = (
            " On a grid every motion is a little random, so this region can be wider than the "
            "differential equation's. If it is, put a large finite penalty in place of inf."
        )
    if model.any_time and any(side.kind == "state constraint" for side in model.sides):
        caveat += (
            ' Where volatility or drift crosses a "constrained" side, an impulse or a push must '
            "lead back inside."
        )
    if len(nodes) == len(value):
        raise InfiniteValueError(
            f"There is no solution: the value is {worst(model.sense)} at every node, since "
            f"{cause}. Check that a target holds a node, and that volatility cannot carry the "
            f"state to where all is forbidden; or give it a way out, or a discount.{caveat}",
            nodes.tolist(),
        )
    where = f"at {grid.describe(nodes[0])}"
    if len(nodes) > 1:
        where = f"from {grid.describe(nodes[0])} to {grid.describe(nodes[-1])}"
    engine.note(
        f"The value is {worst(model.sense)} at {len(nodes):,} of {len(value):,} nodes ({where}): "
        f"there {cause}.{caveat}"
    )


def note_controls(
    engine: tb.Engine, model: ParsedModel, solution: DiffusionSolution, efforts: tb.Vector | None
) -> None:
    """Note what the search for continuous controls assumes, narrow grids and unused controls."""
    searched = [
        name
        for name, control in model.controls.items()
        if name in model.ranges and name not in model.unused_controls and not _is_one_point(control)
    ]
    if searched:
        engine.note(_search_assumption(searched))
    if thresholds(model):
        engine.note(
            "The grid moves the edge of the region where the policy stops or intervenes by up to a "
            "cell, which the estimated discretization error can miss. Put a node on that edge."
        )
    aimed = dict.fromkeys(
        name for item in model.interventions if item.region is None for name in item.ranges
    )
    if aimed:
        engine.note(
            f"The error bound assumes that the search found the best {' and '.join(aimed)} for "
            "each impulse. It can miss a narrow peak that no node nearby shares."
        )
    for name, control in model.controls.items():
        if control.points is not None and name not in model.unused_controls:
            values = model.choices[name]
            for end in (values[0], values[-1]):
                _note_end(engine, solution, name, end, f"model.controls.{name}")
    if efforts is not None:
        _note_end(engine, solution, "effort", efforts[-1], "discretization.effort_max")
    for name in model.unused_controls:
        engine.note(f"No coefficient reads the control {name}. Use it in one, or remove it.")


def _is_one_point(control: Control) -> bool:
    """Whether both ends of a range are the same rule, as those of a given policy are."""
    return control.from_ is not None and control.from_ == control.to


def _search_assumption(names: Sequence[str]) -> str:
    assumption = (
        f"The error bound assumes that the search found the best {' and '.join(names)} at each "
        "node. It can miss a narrow peak of the Hamiltonian"
    )
    if len(names) > 1:
        return f"{assumption}, or one that only a large change of several controls reaches."
    return f"{assumption}."


def _note_end(
    engine: tb.Engine, solution: DiffusionSolution, name: str, end: float, key: str
) -> None:
    at_end = (solution.controls[name] == end) & solution.continues
    if at_end.any():
        engine.note(
            f"The best {name} is {end:g}, the end of its range, at {at_end.sum():,} of "
            f"{at_end.size:,} nodes. Unless that is a real limit, widen {key}."
        )
