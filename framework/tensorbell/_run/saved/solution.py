"""A solution that was read from a file."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from attrs import evolve, field, frozen

from tensorbell._base.arrays import Mask, Policy, Vector
from tensorbell._base.errors import InputError
from tensorbell._protocols.results.record import Record
from tensorbell._protocols.results.solution import Columns, Interpolation, Point, Solution
from tensorbell._run.saved.layout import Layout
from tensorbell._run.saved.overlay import Overlay

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEPS = "steps."
"""What the names of the kept time steps' arrays begin with."""


@frozen
class SavedRecord(Record):
    """A record whose configuration is as the file has it, with no components behind it."""

    tables: dict[str, dict[str, object]] = field(factory=dict, repr=False)

    @property
    def configuration(self) -> dict[str, dict[str, object]]:
        return copy.deepcopy(self.tables)


@frozen(eq=False, repr=False)
class SavedSolution(Solution):
    """What a file holds of a solution, as `read_solution` returns it.

    It has no model behind it, and so no derivatives and no discretization error. The arrays have
    the shapes of the original's, and the attributes of `Solution` keep their meaning.

    Attributes
    ----------
    policy : ndarray
        The action or choice in each state. A diffusion's is empty: see `controls`.
    time : float
        The time to which the arrays belong: 0, except within `steps`.
    """

    _layout: Layout
    _columns: Columns
    _others: Columns = field(factory=dict)  # the arrays that do not fit the table
    _bounds: tuple[Vector, Vector] | None = None
    _error_bound: float | None = None
    _interpolation: Interpolation = field(factory=Interpolation)
    time: float = 0.0

    @property
    def error_bound(self) -> float | None:
        """The original's bound on the relative error; None if the file has none."""
        return self._error_bound

    @property
    def lower(self) -> Vector:
        """The original's lower bound; -inf if the file has none."""
        return np.full_like(self.value, -np.inf) if self._bounds is None else self._bounds[0]

    @property
    def upper(self) -> Vector:
        """The original's upper bound; inf if the file has none."""
        return np.full_like(self.value, np.inf) if self._bounds is None else self._bounds[1]

    @property
    def grid(self) -> dict[str, Vector]:
        """The nodes along each variable; empty if the model has none."""
        return dict(self._layout.grid)

    @property
    def controls(self) -> Columns:
        """The optimal value of each control of a diffusion."""
        return {name: self._columns[name] for name in self._layout.controls(self._columns)}

    @property
    def stopped(self) -> Mask:
        """The stopping region of a diffusion."""
        return self._columns.get("stopped", np.zeros(self.value.shape)).astype(np.bool_)

    @property
    def states(self) -> list[str]:
        """The states' names or numbers, in the order of `value`; empty on a grid."""
        return [str(name) for name in self._layout.axes.get("state", ())]

    @property
    def bias(self) -> Vector | None:
        """The relative value under the average criterion; otherwise None."""
        found = self._columns.get("bias")
        return None if found is None else found.astype(np.float64, copy=False)

    @property
    def q_values(self) -> Vector | None:
        """A decision process's Q-values, if the file has them."""
        found = self._others.get("q_values")
        return None if found is None else found.astype(np.float64, copy=False)

    @property
    def schedule(self) -> Policy | None:
        """A decision process's policy for each decision, if the file has it."""
        schedule: Any = self._others.get("schedule")
        return None if schedule is None else np.asarray(schedule)

    @property
    def steps(self) -> tuple[SavedSolution, ...]:
        """A diffusion's kept time steps, from 0 on. They have no bounds."""
        kept = {
            name.removeprefix(STEPS): array
            for name, array in self._others.items()
            if name.startswith(STEPS)
        }
        times = kept.pop("time", np.empty(0)).tolist()
        bare = evolve(self, bracket=None, others={}, bounds=None, error_bound=None)
        steps = []
        for number, time in enumerate(times):
            columns = self._columns | {name: array[number] for name, array in kept.items()}
            value = columns["value"].astype(np.float64, copy=False)
            steps.append(evolve(bare, value=value, columns=columns, time=time))
        return tuple(steps)

    def at(self, point: Point) -> float:
        """The value at a point, or in a state.

        Parameters
        ----------
        point : Point
            As the original took it.

        Raises
        ------
        InputError
            If the point is outside the grid, or names no state.
        """
        return self._layout.read(self.value, point, self._interpolation)

    def action(self, state: Point) -> str | int:
        """A decision process's optimal action in one state.

        Parameters
        ----------
        state : Point
            As for `at`.

        Raises
        ------
        InputError
            If there is no such state, or the file has no actions.
        """
        if self.policy.shape != self.value.shape:
            raise InputError("This solution has no actions. Read its `controls` or `policy`.")
        action: str | int = self._layout.nearest(self.policy, state, self._interpolation)
        return action

    def fields_at(self, points: Sequence[Point]) -> dict[str, object]:
        """`controls` by name, or `actions`: those of the nearest states.

        Parameters
        ----------
        points : sequence of Point
            If it is empty, in every state.
        """

        def picked(array: Any) -> Any:
            if not len(points):
                return array
            return np.array([self._layout.nearest(array, x, self._interpolation) for x in points])

        if self.grid:
            return {"controls": {name: picked(array) for name, array in self.controls.items()}}
        return {"actions": picked(self.policy)} if "action" in self._columns else {}

    def derivative(self, *names: str, at: Point | None = None) -> NoReturn:
        """Refuse, as `linearization` does.

        Parameters
        ----------
        *names, at
            Not read.
        """
        self.linearization()

    def linearization(self) -> NoReturn:
        """Refuse: a file holds no model."""
        raise _needs_model("derivatives")

    def distribution(self, start: Point | None = None) -> NoReturn:
        """Refuse: a file holds no process.

        Parameters
        ----------
        start : Point, optional
            Not read.
        """
        raise _needs_model("distribution")

    def middle(self) -> Point:
        """The point to report when none is asked for."""
        middles = [nodes[len(nodes) // 2].item() for nodes in self._layout.axes.values()]
        return middles if len(middles) > 1 else middles[0]

    def interpolation(self) -> Interpolation:
        """How `at` reads the value between the nodes and beyond them."""
        return self._interpolation

    def columns(self) -> Columns:
        """The file's table, with each column shaped as `value`."""
        return dict(self._columns)

    def arrays(self) -> Columns:
        """All of the file's arrays but the bounds."""
        return self._columns | self._others

    def draw(self, figure: Figure) -> None:
        """Draw the value and the controls.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure.
        """
        Overlay({"": self}).draw(figure)


def _needs_model(what: str) -> InputError:
    return InputError(
        f"A saved solution has no model behind it, and so no {what}. Use it as a warm start, "
        "tensorbell.solve(problem, start=saved), and ask that solution."
    )
