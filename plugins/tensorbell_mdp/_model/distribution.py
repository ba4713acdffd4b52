"""The stationary distribution of a decision process under one policy."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, MarkovChain, Mask, Point, first_greatest, row_states
from tensorbell_mdp._model.figure import draw_masses
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.q_values import q_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HAS_HORIZON = (
    "With a horizon the process ends after its last decision, and the policy changes on the way, "
    "so there is no stationary distribution. Leave the horizon out, and give a discount_factor."
)
_HOW_TO_GO_ON = (
    "It ends at `goal`, `reach` and `avoid`, and where no transition follows. To have it start "
    "again, give those states a transition back instead."
)


@frozen(eq=False, repr=False)
class StateDistribution(tb.Distribution):
    """A distribution over states that may have `names`."""

    names: Sequence[str] | None

    def draw(self, figure: Figure) -> None:
        """Draw each state's mass, over its name."""
        draw_masses(figure, self.mass, self.names)


def distribution_of(
    problem: DecisionProblem,
    value: tb.Vector,
    policy: tb.Policy,
    start: Point | None,
) -> tb.Distribution:
    """That of `policy`, whose value is `value`."""
    pairs = problem.pairs
    deciding, rows = _rows_taken(problem, policy, value)
    is_terminal = np.ones(pairs.size, np.bool_)
    is_terminal[deciding] = False
    # With a discount, an infinite value means that a forbidden action lies ahead.
    is_doomed = np.isinf(value) & (is_terminal | (problem.discount < 1))
    shape = (pairs.size, len(pairs.rewards))
    choice = sparse.csr_array((np.ones(len(rows)), (deciding, rows)), shape)
    chain = MarkovChain(
        rates=sparse.csr_array(choice @ pairs.transitions),
        ending=np.zeros(pairs.size) if pairs.ending is None else np.asarray(choice @ pairs.ending),
        is_terminal=is_terminal | is_doomed,
        describe=lambda state: f"state {pairs.name(state)}",
        how_to_go_on=_HOW_TO_GO_ON,
    )
    origin = None if start is None else pairs.number(start)
    mass = chain.masses(starting_mass(origin, is_doomed))

    states = np.arange(pairs.size) if pairs.names is None else np.array(pairs.names)
    quantities: dict[str, tb.Vector | float] = {}
    for label, members in pairs.labels.items():
        quantities[label] = np.bincount(members, minlength=pairs.size).clip(max=1).astype(float)
    quantities |= {"value": value, "reward": np.asarray(choice @ pairs.rewards)}
    quantities |= _if_numbers("state", states)
    quantities |= _if_numbers("action", np.where(is_terminal, policy[deciding[0]], policy))
    notes = notes_on_infinite(origin, is_doomed)
    return StateDistribution(mass, {"state": states}, quantities, pairs.names, notes=notes)


def starting_mass(origin: int | None, is_doomed: Mask) -> tb.Vector | None:
    """All of it in one state, if one is given. A policy means nothing where it `is_doomed`."""
    if is_doomed.all() if origin is None else is_doomed[origin]:
        raise tb.InputError(
            "The value at the start is infinite, so no policy can be followed from there. Start "
            "from a state whose value is finite."
        )
    if origin is None:
        return None
    mass = np.zeros(len(is_doomed))
    mass[origin] = 1
    return mass


def notes_on_infinite(origin: int | None, is_doomed: Mask) -> tuple[str, ...]:
    """That the answer holds only for the other starts, unless one was given."""
    if origin is not None or not is_doomed.any():
        return ()
    return ("The distribution is that from the states whose value is finite.",)


def _rows_taken(
    problem: DecisionProblem, policy: tb.Policy, value: tb.Vector
) -> tuple[Indices, Indices]:
    """The states in which the process goes on, and the pair that each takes."""
    pairs = problem.pairs
    states = row_states(pairs.starts)
    is_taken = (pairs.every_action() == policy[states]) & np.isfinite(pairs.rewards)
    (rows,) = np.nonzero(is_taken & ~problem.targets()[states])
    deciding, groups = np.unique(states[rows], return_inverse=True)
    if len(rows) > len(deciding):  # several pairs have the same name, and the best is meant
        sign = 1 if problem.sense == "max" else -1
        rows = rows[first_greatest(sign * q_values(problem, value, value)[rows], groups)]
    return deciding, rows


def _if_numbers(name: str, items: ArrayLike) -> dict[str, tb.Vector]:
    """Names such as "12" are read as the numbers that they spell."""
    with suppress(ValueError):
        return {name: np.asarray(items).astype(np.float64)}
    return {}
