"""The solution of a decision process in product form."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from attrs import evolve, field, frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Columns, Point
from tensorbell_mdp._model.distribution import HAS_HORIZON
from tensorbell_mdp._product.distribution import distribution_of
from tensorbell_mdp._product.form import ProductForm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 5


@frozen(eq=False, repr=False, slots=False, getstate_setstate=True)  # or copies lose its fields
class ProductSolution(tb.Solution):
    """The values and policy of a model from `MDP.from_product`.

    Attributes
    ----------
    value : ndarray, shape (x, y)
        The value of each state, which may be infinite. With a horizon, that before the first
        decision.
    policy : ndarray of int, shape (x, y)
        The next x; -1 where every action is forbidden. With a horizon, the first decision.
    schedule : ndarray or None
        With a horizon, `schedule[k]` is the policy of decision k, counted from 0.
    terminal : ndarray or None
        With a horizon, the value after the last decision.
    form : object
        The model's `rewards`, `shocks` and `discount`.
    """

    form: ProductForm = field(repr=False)
    schedule: tb.Policy | None = None
    terminal: tb.Vector | None = None
    _later: tb.Vector | None = field(default=None, repr=False)  # after one step, if it differs

    @cached_property
    def q_values(self) -> tb.Vector:
        """What each action is worth if the policy follows it, in the shape of the rewards.

        With a horizon they are those of the first decision. They are computed when they are first
        read, from the model's rewards, which must not have changed by then.
        """
        later = self.value if self._later is None else self._later
        is_infinite = np.isinf(later)
        finite = np.where(is_infinite, 0.0, later)
        return self.form.rewards + self.form.continuation(finite, is_infinite)

    def chain(self) -> sparse.csr_array:
        """The transition matrix under `policy`, with one entry for each x and each shock.

        Returns
        -------
        csr_array
            Its states are in the order of `value.ravel()`. One without an action has an empty row.
        """
        return self.form.chain(self.policy.astype(np.intp))

    def at(self, point: Point) -> float:
        """The value of one state.

        Parameters
        ----------
        point : pair of int, or str
            (x, y), or "x,y".

        Raises
        ------
        InputError
            If there is no such state.
        """
        return float(self.value.flat[self.form.number(point)])

    def action(self, state: Point) -> int:
        """The next x from one state; -1 if every action is forbidden.

        Parameters
        ----------
        state : pair of int, or str
            As for `at`.
        """
        return int(self.policy.item(self.form.number(state)))

    def distribution(self, start: Point | None = None) -> tb.Distribution:
        """The long-run share of steps in each state, under `policy`.

        Its means may read `x`, `y`, `action`, `reward` and `value`.

        Parameters
        ----------
        start : pair of int, or str, optional
            The first state, as for `at`. It is needed only if the answer depends on it.

        Raises
        ------
        InputError
            If the process has a horizon, or if a start is needed.
        """
        if self.schedule is not None:
            raise tb.InputError(HAS_HORIZON)
        found = distribution_of(self.form, self.value, self.policy.astype(np.intp), start)
        return evolve(found, record=self.record)

    def fields_at(self, points: Sequence[Point]) -> dict[str, object]:
        """The `actions` in these states, or in all.

        Parameters
        ----------
        points : sequence of pairs
            As for `at`.
        """
        return {"actions": [self.action(point) for point in points] or self.policy}

    def middle(self) -> Point:
        """The state to report when none is asked for."""
        return tuple(count // 2 for count in self.value.shape)

    def columns(self) -> Columns:
        """The answer as a table: `x`, `y`, `value` and `action`, each shaped as `value`."""
        x, y = map(np.asarray, np.indices(self.value.shape))
        return {"x": x, "y": y, "value": self.value, "action": self.policy}

    def arrays(self) -> Columns:
        """What a saved archive holds: the `columns`, `q_values`, and any `schedule`."""
        arrays = self.columns() | {"q_values": self.q_values}
        if self.schedule is not None:
            arrays["schedule"] = self.schedule
        return arrays

    def draw(self, figure: Figure) -> None:
        """Draw the value and the policy against x, for up to five values of y.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure.
        """
        above, below = figure.subplots(2, sharex=True)
        count, width = self.value.shape
        below.plot([0, count - 1], [0, count - 1], ":", color="gray")
        for y in np.linspace(0, width - 1, min(width, _MOST_CURVES)).round().astype(int):
            above.plot(self.value[:, y], label=f"y = {y}")
            below.plot(np.ma.masked_equal(self.policy[:, y], -1))
        above.set(ylabel="value")
        above.legend()
        below.set(xlabel="x", ylabel="next x")
