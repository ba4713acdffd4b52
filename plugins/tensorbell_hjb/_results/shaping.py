"""From the flat arrays that a method finds to a solution in the model's terms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.controls import named_controls
from tensorbell_hjb._generator.interventions.instant import Round
from tensorbell_hjb._model.base import BaseDiffusion
from tensorbell_hjb._results.interventions import on_each_date, read_policy
from tensorbell_hjb._results.solution import DiffusionSolution


class Answer(NamedTuple):
    """What a method finds, in flat arrays.

    Attributes
    ----------
    solution
        At t = 0.
    bias
        The relative value, under the average criterion.
    kept
        The solution at each time that is kept, from 0 on.
    rounds
        The interventions on each date that is kept.
    """

    solution: tb.Solution
    bias: tb.Vector | None = None
    kept: Mapping[float, tb.Solution] = MappingProxyType({})
    rounds: Mapping[float, Sequence[Round]] = MappingProxyType({})


def solution_on_grid(model: BaseDiffusion, assembly: Assembly, answer: Answer) -> DiffusionSolution:
    """The answer to an assembly's equation, with its arrays in the grid's shape."""
    rounds = answer.rounds
    solution = _at_one_time(model, assembly, answer.solution, 0.0, rounds)
    if answer.bias is not None:
        bias = assembly.grid.with_exact_copies(answer.bias.reshape(solution.value.shape))
        solution = evolve(solution, bias=bias)
    if answer.kept:
        steps = tuple(
            _at_one_time(model, assembly, flat, time, rounds) for time, flat in answer.kept.items()
        )
        on_dates = on_each_date(assembly, rounds)
        solution = evolve(solution, steps=steps, interventions_on_dates=on_dates)
    return solution


def _at_one_time(
    model: BaseDiffusion,
    assembly: Assembly,
    flat: tb.Solution,
    time: float,
    rounds: Mapping[float, Sequence[Round]],
) -> DiffusionSolution:
    shape = assembly.grid.shape
    if not model.regimes:
        shape = shape[:-1]
    bracket = flat.bracket
    if bracket is not None:
        below = _shaped(bracket.below, shape)
        above = _shaped(bracket.above, shape)
        bracket = tb.Bracket(below, above, bracket.sharp, _shaped(bracket.scale, shape))
    controls = named_controls(assembly, flat.policy, flat.value, time)
    interventions = read_policy(assembly, flat.policy, time, rounds)
    if interventions is not None:
        controls |= interventions.controls
    return DiffusionSolution(
        value=assembly.grid.with_exact_copies(flat.value.reshape(shape)),
        policy=flat.policy.reshape(*shape, flat.policy.shape[1]),
        bracket=bracket,
        model=model,
        grid=assembly.grid.axes,
        controls={name: values.reshape(shape) for name, values in controls.items()},
        stopped=assembly.stopped(flat.policy).reshape(shape),
        time=time,
        interventions=interventions,
    )


def _shaped(values: tb.Vector | float, shape: tuple[int, ...]) -> tb.Vector | float:
    """An entry for each node in the grid's shape; one number for all as it is."""
    return values.reshape(shape) if isinstance(values, np.ndarray) else values
