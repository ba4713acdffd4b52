"""Two rules for policy improvement. They make only improving switches, so values are monotone."""

import numpy as np
from attrs import frozen

import tensorbell as tb

_SWITCH_PROBABILITY = 0.5
# A choice improves only if its gain is above this share of the best gain. Less could be rounding.
_LEAST_SHARE_OF_GAIN = 0.01


@frozen
class LocallyOptimal:
    """Howard's rule, the default: every state switches to its best choice.

    This is the greedy policy improvement of ordinary policy iteration, which the paper calls
    locally optimal. If that policy has been evaluated before, the rule takes any that has not.

    Examples
    --------
    Of the equations 2 x² = 8 and x² = 9, the second has the larger solution.

    >>> import tensorbell as tb
    >>> from tensorbell_pivots import LocallyOptimal
    >>> from tensorbell_tensors import Bellman
    >>> model = Bellman([[[[2.0]]], [[[1.0]]]], [[8.0], [9.0]])
    >>> solution = tb.solve(model, pivot=LocallyOptimal())
    >>> solution.policy.tolist(), solution.value.round(6).tolist()
    ([1], [3.0])
    """

    def pick(self, state: tb.PivotState) -> tb.Policy | None:
        """Pick the greedy policy.

        Parameters
        ----------
        state : PivotState
            The current policy, its value, and the best choices at that value.

        Returns
        -------
        ndarray or None
            A policy that has not been evaluated, or None if none is left.
        """
        return state.unvisited(state.best.policy)


@frozen
class Random(tb.Options):
    """A random half of the states that can improve switch to random improving choices.

    At least one state switches. Each draws one of its choices, and takes its best choice if the
    drawn one does not improve, or if its choices cannot be counted.

    Parameters
    ----------
    seed : int, default 0
        The same seed gives the same run.
    """

    seed: int = tb.option(0, "The same seed gives the same run.", least=0)

    def pick(self, state: tb.PivotState) -> tb.Policy | None:
        """Pick a random improvement of the current policy.

        Parameters
        ----------
        state : PivotState
            The current policy, its value, and the best choices at that value.

        Returns
        -------
        ndarray or None
            A policy that has not been evaluated, or None if none is left.
        """
        # Seeding by the iteration leaves the rule without state, so that solves can share it.
        random = np.random.default_rng([self.seed, state.iteration])
        improvable = np.flatnonzero(state.improvable)
        switching = random.random(len(improvable)) < _SWITCH_PROBABILITY
        switching[random.integers(len(improvable))] = True
        choices = _improving_choices(state, random)
        policy = state.switch(improvable[switching], choices)
        return state.unvisited(policy)


def _improving_choices(state: tb.PivotState, random: np.random.Generator) -> tb.Policy:
    """For each state a random choice if that improves, and else the best one."""
    choices = np.copy(state.best.policy)
    if hasattr(state.policies, "counts"):
        drawn = random.integers(state.policies.counts()).astype(choices.dtype)
        improves = state.gain(drawn) > _LEAST_SHARE_OF_GAIN * np.abs(state.gain())
        # Between rows of different sizes, a gain may be only what is left of the current residual.
        residual = state.policies.equation(drawn).residual(state.value)
        improves &= residual < 0 if state.policies.sense == "max" else residual > 0
        choices[improves] = drawn[improves]
    return choices
