"""The decisions that a solution holds, as arrays by name, for use as a given policy."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.controls import named_controls
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.terms import GRIDDED_EFFORT
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._results.interventions import Interventions, read_policy
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._schemes.given_policy.interventions import INTERVENTION

STOP = "stop"
EFFORT = "effort"

_ROUNDING = 1e-9  # of a domain: a file may hold its ends to fewer digits


def of_solution(
    solution: DiffusionSolution | tb.SavedSolution, model: ParsedModel
) -> tuple[dict[str, tb.Vector], tb.Vector]:
    """Its decisions, with time as their first axis, and those times."""
    regimes = solution.value.shape[len(solution.grid) :] or (1,)
    if list(solution.grid) != list(model.domain) or regimes != (len(model.rates),):
        raise tb.InputError("The solution has other variables or regimes than this model.")
    _require_covered(solution, model)
    by_time = {0.0: _at_one_time(solution, model)}
    # A file does not say that its problem had no horizon.
    is_stationary = isinstance(solution, DiffusionSolution) and not solution.model.horizon
    if model.horizon and not is_stationary:
        if not solution.steps:
            raise tb.InputError(
                "The solution holds only its decisions at t = 0. Solve with keep_steps = true, or "
                "give its `controls` to use those at all times. A file keeps the steps if it is "
                ".npz."
            )
        by_time |= {step.time: _at_one_time(step, model) for step in solution.steps[1:]}
        length = model.horizon.length
        if isinstance(solution, DiffusionSolution) and solution.model.horizon:
            length = solution.model.horizon.length
        if length > max(by_time):
            by_time[length] = by_time[max(by_time)] | _at_horizon(solution, model, length)
    given = {name: np.array([step[name] for step in by_time.values()]) for name in by_time[0]}
    return given, np.array(list(by_time))


def of_array(policy: tb.Policy, assembly: Assembly) -> dict[str, tb.Vector]:
    """The decisions in what `solution.policy` holds. Effort in closed form is not among them."""
    size = assembly.grid.size
    flat = policy.reshape(size, -1)
    terms = assembly.terms
    counts = [max(map(len, group.controls.values()), default=1) for group in terms.controlling]
    choices = flat[:, : len(counts)].astype(np.float64)
    product = assembly.policies()
    fits = flat.shape == product.first().shape
    fits = fits and bool(((choices >= 0) & (choices < counts) & (choices % 1 == 0)).all())
    if fits and isinstance(product, Intervening):
        _, decisions = product.split(flat)
        fits = bool(np.isin(decisions[:, 0], range(product.offers.first_choices[-1])).all())
    if not fits:
        raise tb.InputError(
            "The array is not the `policy` of a solution of this model on this grid. Give a "
            "mapping with a rule for each control."
        )
    given = named_controls(assembly, flat, np.ones(size), 0.0)
    if GRIDDED_EFFORT not in terms.choices:
        given.pop(EFFORT, None)
    if assembly.model.stopping is not None:
        given[STOP] = assembly.stopped(flat).astype(np.float64)
    interventions = read_policy(assembly, flat, 0.0, {})
    if interventions is not None:
        given |= _of_interventions(interventions)
    return {name: values.reshape(policy.shape[:-1]) for name, values in given.items()}


def _require_covered(solution: DiffusionSolution | tb.SavedSolution, model: ParsedModel) -> None:
    """Refuse a solution that has no decisions for a part of the model's domain or horizon."""
    for name, (lower, upper) in model.domain.items():
        nodes = solution.grid[name]
        slack = _ROUNDING * (upper - lower)
        if lower < nodes[0] - slack or nodes[-1] + slack < upper:
            raise tb.InputError(
                f"The solution has decisions for {name} from {nodes[0]:g} to {nodes[-1]:g}, and "
                f"this model goes from {lower:g} to {upper:g}. Solve on a domain as wide, or give "
                "formulas."
            )
    earlier = solution.model.horizon if isinstance(solution, DiffusionSolution) else None
    if earlier and model.horizon and earlier.length < model.horizon.length:
        raise tb.InputError(
            f"The solution has decisions until t = {earlier.length:g}, and this model ends at "
            f"{model.horizon.length:g}. Solve with a horizon as long, or give formulas."
        )


def _at_one_time(
    solution: DiffusionSolution | tb.SavedSolution, model: ParsedModel
) -> dict[str, tb.Vector]:
    given = {name: np.asarray(values, np.float64) for name, values in solution.controls.items()}
    if model.stopping is not None:
        given[STOP] = solution.stopped.astype(np.float64)
    columns = solution.columns()
    if INTERVENTION in columns and INTERVENTION not in solution.grid:
        given[INTERVENTION] = columns[INTERVENTION].astype(np.float64)
    return given


def _at_horizon(
    solution: DiffusionSolution | tb.SavedSolution, model: ParsedModel, length: float
) -> dict[str, tb.Vector]:
    """The decisions that differ from those of the last step."""
    given = {}
    if model.stopping is not None:  # one has the choice between stopping and the terminal value
        given[STOP] = np.ones(solution.value.shape)
    if not model.interventions:
        return given
    if not isinstance(solution, DiffusionSolution):
        raise tb.InputError(
            "A file does not hold the impulses and pushes at the horizon. Give the solution itself."
        )
    for first in solution.interventions_on_dates.get(length, ())[:1]:
        given |= _of_interventions(first)
    return given


def _of_interventions(found: Interventions) -> dict[str, tb.Vector]:
    return {INTERVENTION: found.number.astype(np.float64), **found.controls}
