"""A process together with its objective: all that a criterion needs to know."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from attrs import field, frozen

import tensorbell as tb
from tensorbell.toolkit import Mask, real_array
from tensorbell_mdp._model.pairs import Pairs

Goal: TypeAlias = int | str | Sequence[int | str]


@frozen
class Horizon(tb.Options):
    """A finite horizon: `length` decisions, after which each state is worth its `terminal` value.

    Parameters
    ----------
    length : int
        The number of decisions, at least 1.
    terminal : float, sequence of float or mapping, default 0
        The value after the last decision: one number for all states, one for each state, or a
        table by state or label. States that the table leaves out are worth 0.
    """

    length: int = field(metadata={"least": 1})
    terminal: float | Sequence[float] | Mapping[str, float] = 0.0


@frozen(eq=False)
class DecisionProblem:
    """The process and what to optimise, with defaults filled in and the goal's names resolved.

    Attributes
    ----------
    pairs
        The process.
    discount
        The discount factor, from 0 to 1.
    sense
        Whether rewards are maximised or minimised.
    goal
        Marks the goal states. None if no goal was given.
    horizon
        None for an infinite horizon.
    """

    pairs: Pairs
    discount: float
    sense: tb.Sense
    goal: Mask | None
    horizon: Horizon | None

    def terminal_values(self) -> tb.Vector:
        """What each state is worth after the last decision."""
        values = np.zeros(self.pairs.size)
        if self.horizon is None:
            return values
        given = self.horizon.terminal
        if isinstance(given, Mapping):
            for name, value in given.items():
                values[self.pairs.labelled(name)] = value
        elif np.shape(given) in ((), values.shape):
            values[:] = real_array(given, "horizon.terminal")
        else:
            raise tb.InputError(
                f"horizon.terminal has {np.size(given)} values for {len(values)} states. Give one "
                "number, one for each state, or a table by name."
            )
        return values


def goal_states(pairs: Pairs, goal: Goal | None) -> Mask | None:
    """Mark the states that `goal` names, by their own names or by labels."""
    if goal is None:
        return None
    if isinstance(goal, int | str):
        goal = [goal]
    if not goal:
        raise tb.InputError("goal is an empty list. Name a state or a label, or leave it out.")
    marked = np.zeros(pairs.size, np.bool_)
    for name in goal:
        marked[pairs.labelled(name)] = True
    return marked
