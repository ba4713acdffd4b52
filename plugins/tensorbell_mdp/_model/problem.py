"""A process together with its objective: all that a criterion needs to know."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import field, frozen

import tensorbell as tb
from tensorbell.toolkit import Mask, real_array
from tensorbell_mdp._model.pairs import Pairs

WITHOUT_HORIZON = (
    "The equation without the horizon is examined. With it, backward induction gives exactly one "
    "solution, whatever the verdicts."
)


@frozen
class Horizon(tb.Options):
    """A finite horizon: `length` decisions, after which each state is worth its `terminal` value.

    Parameters
    ----------
    length : int
        The number of decisions, at least 1.
    terminal : float, sequence of float or mapping, default 0
        The value after the last decision: one number for all states, one for each state, or a
        table by state or label. States that the table leaves out are worth 0. In product
        form, one number or an array of the shape (x, y).
    """

    length: int = field(metadata={"least": 1})
    terminal: float | Sequence[float | Sequence[float]] | Mapping[str, float] = 0.0


def as_horizon(given: Horizon | int | None) -> Horizon | None:
    """A number of decisions as a `Horizon`."""
    if isinstance(given, int | np.integer):
        return Horizon(given)
    return given


@frozen(eq=False)
class DecisionProblem:
    """The process and what to optimise, with defaults filled in and names resolved.

    Attributes
    ----------
    pairs
        The process.
    discount
        The discount factor, from 0 to 1.
    sense
        Whether rewards are maximised or minimised.
    goal
        Marks the goal states. None if no goal was given, and with `reach`.
    horizon
        None for an infinite horizon.
    reach
        Marks the states to reach. If it is not None the value is a probability, the discount
        factor is 1, and a reward only says, by being infinite, that its action is forbidden.
    avoid
        Marks the states at which the process ends without having reached; none of them is in
        `reach`. None if none were given.
    missing
        What it is worth to miss the goal, ±inf. None leaves that to the signs of the rewards.
    timetable
        Marks the pairs that are open at each decision of a horizon. None if all always are.
    is_average
        Whether the value is the long-run average reward. Then the discount factor is 1, and there
        is no goal, horizon or `reach`.
    """

    pairs: Pairs
    discount: float
    sense: tb.Sense
    goal: Mask | None
    horizon: Horizon | None
    reach: Mask | None = None
    avoid: Mask | None = None
    missing: float | None = field(default=None, kw_only=True)
    timetable: Mask | None = field(default=None, kw_only=True)
    is_average: bool = field(default=False, kw_only=True)

    @property
    def worst(self) -> float:
        """The reward of a forbidden action."""
        return -np.inf if self.sense == "max" else np.inf

    @property
    def must_arrive(self) -> bool:
        """Whether it is worth an infinity to miss the goal, as in a stochastic shortest path."""
        return self.goal is not None and self.discount == 1 and self.horizon is None

    def targets(self) -> Mask:
        """The states at which the objective ends the process: `goal`, `reach` and `avoid`."""
        marked = np.zeros(self.pairs.size, np.bool_)
        for states in (self.goal, self.reach, self.avoid):
            if states is not None:
                marked |= states
        return marked

    def terminal_values(self) -> tb.Vector:
        """What each state is worth after the last decision."""
        if self.reach is not None:
            return self.reach.astype(np.float64)
        values = np.zeros(self.pairs.size)
        if self.horizon is None:
            return values
        given = self.horizon.terminal
        if isinstance(given, Mapping):
            for name, value in given.items():
                values[self.pairs.labelled(name)] = value
        elif real_array(given, "horizon.terminal").shape in ((), values.shape):
            values[:] = real_array(given, "horizon.terminal")
        else:
            raise tb.InputError(
                f"horizon.terminal has {np.size(given)} values for {len(values)} states. Give one "
                "number, one for each state, or a table by name."
            )
        return values
