"""A decision process's solution, by the names of its states and actions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import NDArray

import tensorbell as tb
from tensorbell.toolkit import Columns, Indices, Point, row_states
from tensorbell_mdp._model.distribution import HAS_HORIZON, distribution_of
from tensorbell_mdp._model.figure import draw_solution
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.q_values import q_values, relative_q_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@frozen(eq=False, repr=False, slots=False, getstate_setstate=True)  # or copies lose its fields
class MDPSolution(tb.Solution):
    """The optimal values and policy of a decision process, as `tensorbell.solve` returns them.

    Attributes
    ----------
    value : ndarray
        The optimal value of each state, which may be infinite. With a horizon, the value before
        the first decision.
    policy : ndarray
        An optimal action for each state, by name or number; "" or -1 where there is none. With a
        horizon, the first decision.
    schedule : ndarray or None
        With a horizon, `schedule[k]` is the policy of decision k, counted from 0.
    bias : ndarray or None
        Under the average criterion, where `value` is the gain: the expected total of the rewards
        less the gain, which is 0 at the first state of each recurrent class.
    problem : object
        The process and its objective.
    choices : ndarray of int
        The `schedule`, or else the `policy`, as each action's place among those of its state.

    Examples
    --------
    Selling pays 5, once. Keeping pays 2 at each decision, so it is best to sell at the last.

    >>> import tensorbell as tb
    >>> from tensorbell_mdp import MDP
    >>> model = MDP.from_pairs(
    ...     transitions=[[1, 0], [0, 1]],
    ...     rewards=[2, 5],
    ...     states=[0, 0],
    ...     actions=["keep", "sell"],
    ...     state_names=["owned", "sold"],
    ...     horizon=3,
    ... )
    >>> solution = tb.solve(model)
    >>> solution.states
    ['owned', 'sold']
    >>> solution.at("owned")
    9.0
    >>> solution.action("owned")
    'keep'
    >>> solution.schedule[:, 0].tolist()
    ['keep', 'keep', 'sell']
    """

    _pairs: Pairs = field(repr=False)
    schedule: tb.Policy | None = None
    _later: tb.Vector | None = field(default=None, repr=False)  # after one step, if it differs
    bias: tb.Vector | None = field(default=None, kw_only=True)
    problem: DecisionProblem | None = field(default=None, repr=False, kw_only=True)
    choices: Indices | None = field(default=None, repr=False, kw_only=True)

    @cached_property
    def q_values(self) -> tb.Vector:
        """What each state-action pair is worth, if the policy is followed from then on.

        The pairs are in the caller's order, which `pairs` lists. With a horizon they are those of
        the first decision. A forbidden pair has the worse infinity. They are computed when they
        are first read, from the model's arrays, which must not have changed by then.
        """
        if self.problem is None:
            raise tb.InputError("Only a solution that `solve` returns has Q-values.")
        if self.bias is not None:
            gains = self.lower, self.value, self.upper
            return self._pairs.as_given(relative_q_values(self.problem, *gains, self.bias))
        later = self.value if self._later is None else self._later
        return self._pairs.as_given(q_values(self.problem, self.value, later))

    @property
    def pairs(self) -> tuple[NDArray[np.intp], NDArray[np.generic]]:
        """For each of the `q_values`, the number of its state, and its action."""
        pairs = self._pairs
        return pairs.as_given(row_states(pairs.starts)), pairs.as_given(pairs.every_action())

    @property
    def states(self) -> list[str]:
        """The states' names, in the order of `value`."""
        return [self._pairs.name(state) for state in range(self._pairs.size)]

    def at(self, point: Point) -> float:
        """The value of one state.

        Parameters
        ----------
        point : str or int
            The state's name, or its number where states have no names.

        Returns
        -------
        float
            Its optimal value.

        Raises
        ------
        InputError
            If there is no such state.
        """
        return float(self.value[self._pairs.number(point)])

    def action(self, state: str | int) -> str | int:
        """An optimal action in one state.

        Parameters
        ----------
        state : str or int
            The state's name, or its number where states have no names.

        Returns
        -------
        str or int
            The action's name or number; "" or -1 if there is none, as at a goal.

        Raises
        ------
        InputError
            If there is no such state.
        """
        action: str | int = self.policy[self._pairs.number(state)].item()
        return action

    def distribution(self, start: Point | None = None) -> tb.Distribution:
        """The long-run share of steps in each state, under `policy`.

        Its means may read `reward`, `value`, each label, and `state` and `action` if those are
        numbers.

        Parameters
        ----------
        start : str or int, optional
            The first state. It is needed only if the answer depends on it.

        Raises
        ------
        InputError
            If the process may end or has a horizon, or if a start is needed.
        """
        if self.problem is None:
            raise tb.InputError("Only a solution that `solve` returns has a distribution.")
        if self.problem.horizon is not None:
            raise tb.InputError(HAS_HORIZON)
        found = distribution_of(self.problem, self.value, self.policy, start)
        return evolve(found, record=self.record)

    def fields_at(self, points: Sequence[Point]) -> dict[str, object]:
        """What `solve --json` reports beside the values.

        Parameters
        ----------
        points : sequence of str or int
            The states. If it is empty, all of them.

        Returns
        -------
        dict
            `actions`, an optimal one for each of those states, as in `policy`; and any `bias`.
        """
        states = [self._pairs.number(point) for point in points] or slice(None)
        fields: dict[str, object] = {"actions": self.policy[states]}
        if self.bias is not None:
            fields["bias"] = self.bias[states]
        return fields

    def middle(self) -> Point:
        """The state to report when none is asked for.

        Returns
        -------
        str
            The name of the state halfway along `states`.
        """
        return self._pairs.name(self._pairs.size // 2)

    def columns(self) -> Columns:
        """The answer as a table, with a row for each state.

        Returns
        -------
        dict of str to ndarray
            The columns `state`, `value` and `action`, and any `bias`.
        """
        names = self._pairs.names
        states = np.arange(len(self.value)) if names is None else np.array(names)
        table: Columns = {"state": states, "value": self.value, "action": self.policy}
        return table if self.bias is None else table | {"bias": self.bias}

    def arrays(self) -> Columns:
        """What a saved archive holds.

        Returns
        -------
        dict of str to ndarray
            The `columns`; `q_values`, with their `pairs` as `q_states` and `q_actions`; and with
            a horizon the `schedule`.
        """
        arrays = self.columns()
        if self.problem is not None:
            arrays["q_values"] = self.q_values
            arrays["q_states"], arrays["q_actions"] = self.pairs
        if self.schedule is not None:
            arrays["schedule"] = self.schedule
        return arrays

    def draw(self, figure: Figure) -> None:
        """Draw each state's value and action, under its name.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure.
        """
        draw_solution(figure, self.value, self.policy, self._pairs.names, self.bias)
