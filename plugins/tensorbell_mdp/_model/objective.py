"""From the objective that a user states to the problem that a criterion solves."""

from __future__ import annotations

from typing import Literal, TypedDict

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.problem import DecisionProblem, Horizon
from tensorbell_mdp._model.state_sets import States, marked_states
from tensorbell_mdp._model.validation import require_no_infinite_gain


class Objective(TypedDict, total=False):
    """What every constructor of `MDP` takes beside its arrays."""

    discount_factor: float | None
    sense: tb.Sense
    goal: States | None
    horizon: Horizon | int | None
    reach: States | None
    avoid: States | None
    criterion: Literal["total", "average"]


def decision_problem(
    pairs: Pairs,
    *,
    discount_factor: float | None,
    sense: tb.Sense,
    goal: States | None,
    horizon: Horizon | None,
    reach: States | None,
    avoid: States | None,
    criterion: Literal["total", "average"],
) -> DecisionProblem:
    """Check that the parts of the objective go together, and resolve their names."""
    discount = 1.0 if discount_factor is None else discount_factor
    is_average = criterion == "average"
    if is_average:
        _require_no_end(discount, goal=goal, horizon=horizon, reach=reach)
    goal_states = _target(pairs, goal, "goal")
    problem = DecisionProblem(pairs, discount, sense, goal_states, horizon, is_average=is_average)
    to_reach = _target(pairs, reach, "reach")
    if to_reach is not None:
        return _with_reach(problem, to_reach, avoid)

    if avoid is not None:
        raise tb.InputError("avoid goes with reach. Name the states to reach, or leave avoid out.")
    if not pairs.has_rewards:
        raise tb.InputError("rewards is missing. Give rewards, or ask for a probability by reach.")
    if discount_factor is None and goal is None and horizon is None and not is_average:
        raise tb.InputError(
            "discount_factor is missing. Give one (it may be 1), a goal, reach, or "
            'criterion = "average".'
        )
    require_no_infinite_gain(pairs, sense)
    if pairs.cost_heading is not None and sense == "max":
        note = (
            f"The costs in the column {pairs.cost_heading!r} are maximised. To minimise them, set "
            'sense = "min".'
        )
        return evolve(problem, pairs=evolve(pairs, notes=(note, *pairs.notes)))
    return problem


def _require_no_end(discount: float, **ends: object) -> None:
    given = [key for key, value in ends.items() if value is not None]
    if discount != 1:
        given.append("discount_factor")
    if given:
        raise tb.InputError(
            f'criterion = "average" is the reward for each step of a process that goes on for ever '
            f"with no discount, but {given[0]} is given. Leave one of the two out."
        )


def _target(pairs: Pairs, given: States | None, key: str) -> Mask | None:
    if given is None:
        return None
    if isinstance(given, tuple) and not given:
        raise tb.InputError(f"{key} is an empty list. Name a state or a label, or leave it out.")
    return marked_states(pairs, given, key)


def _with_reach(problem: DecisionProblem, reach: Mask, avoid: States | None) -> DecisionProblem:
    """A goal ends the process, so it is avoided too. A state that is in `reach` never is."""
    if problem.discount != 1:
        raise tb.InputError(
            f"reach asks for a probability, which is not discounted, but discount_factor is "
            f"{problem.discount:g}. Leave it out, or set it to 1."
        )
    if np.any(problem.terminal_values()):
        raise tb.InputError(
            "reach sets the values after the last step: 1 in its states, and 0 in the others. "
            "Leave horizon.terminal out."
        )
    if avoid is None and problem.goal is None:
        return evolve(problem, reach=reach)
    missed = problem.targets()
    if avoid is not None:
        missed |= marked_states(problem.pairs, avoid, "avoid")
    return evolve(problem, goal=None, reach=reach, avoid=missed & ~reach)
