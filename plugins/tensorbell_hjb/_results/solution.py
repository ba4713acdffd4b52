"""A diffusion's solution, in the model's terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self, overload

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import (
    Columns,
    Finding,
    Interpolation,
    Point,
    interpolate_at,
    interpolate_linearly,
    interpolate_onto,
    read_derivative,
    weighted_sum,
)
from tensorbell_hjb._grid.cells import cell_of
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._model.boundary import periodic_axes
from tensorbell_hjb._results import readings
from tensorbell_hjb._results.distribution import stationary_distribution
from tensorbell_hjb._results.fields import GridFields, node_columns
from tensorbell_hjb._results.free_boundary import has_free_boundary, stopping_sets
from tensorbell_hjb._results.kinks import contacts
from tensorbell_hjb._results.panels import draw_solution
from tensorbell_hjb._results.places import ManyPoints
from tensorbell_hjb._results.thresholds import threshold_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@frozen(eq=False, repr=False)
class DiffusionSolution(GridFields):
    """The value function and the optimal controls on a grid.

    Arrays have an axis for each variable of `grid`, then one for regimes if there are any. They
    include the boundary. The other attributes are those of `tensorbell.Solution`.

    Attributes
    ----------
    model : Diffusion
        The model that was solved.
    grid : mapping of str to ndarray
        The nodes along each variable.
    controls : mapping of str to ndarray
        The optimal value of each control, and of `"effort"`; NaN where the value is infinite.
    stopped : ndarray of bool
        The stopping region.
    time : float
        The time to which the arrays belong: 0, except within `steps`.
    steps : tuple of DiffusionSolution
        With `keep_steps`, a solution for each time before the horizon, from 0 on.
    interventions : Interventions or None
        The impulse or push at each node, if the model has any. Their controls are in `controls`.
    interventions_on_dates : mapping of float to tuple of Interventions
        With `keep_steps`, what is done on each date, in order: first with the interventions that
        are open at any time, if there are any, and then with each impulse that has this date.
    bias : ndarray or None
        Under the average criterion: the relative value, which is 0 at the node nearest the middle.
    is_extrapolated : bool
        Whether the value comes from a solve to a tolerance. Then `at` is `interpolate`.
    """

    steps: tuple[DiffusionSolution, ...] = ()

    def at(self, point: Point) -> float:
        """The value at a point, interpolated linearly between the nodes.

        After a solve to a tolerance, the interpolation is of fourth order. The value is infinite
        if it is so at a node of positive weight.

        Parameters
        ----------
        point : float, sequence, str or mapping
            As `Diffusion.locate` takes it.

        Returns
        -------
        float

        Raises
        ------
        tensorbell.InputError
            If the point is malformed, or lies outside the domain.

        Examples
        --------
        The mean time for Brownian motion to leave (0, 1) is x (1 - x):

        >>> import tensorbell as tb
        >>> from tensorbell_hjb import Diffusion
        >>> solution = tb.solve(Diffusion(domain={"x": (0, 1)}, volatility=1, reward=1, boundary=0))
        >>> round(solution.at(0.5), 6), round(solution.at("x=1/4"), 6)
        (0.25, 0.1875)
        """
        if self.is_extrapolated:
            return self.interpolate(self.value, point)
        coordinates, regime = self.model.locate(point)
        value = self.value
        if self.model.regimes:
            value = value[..., regime]
        for nodes, x in zip(self.grid.values(), coordinates, strict=True):
            below, share = cell_of(nodes, x)
            shares = np.reshape([1 - share, share], (2, *[1] * (value.ndim - 1)))
            value = weighted_sum(shares, value[below : below + 2])
        return float(value)

    def sample(self, points: ManyPoints) -> Columns:
        """The value and the controls at many points at once.

        Parameters
        ----------
        points : array, sequence or mapping
            Points as `at` takes them; an array with a row for each; or an array of coordinates
            under the name of each variable, and of `regime`.

        Returns
        -------
        dict of str to ndarray
            `value`, as `at` gives it; each control, which if it is listed is that of the nearest
            node; with stopping, `stopped`; and with impulses or pushes, `intervention` and `to.x`
            and so on. Each has an entry for each point.
        """
        return readings.sample(self, points)

    @overload
    def derivative(self, *names: str, at: None = None) -> tb.Vector: ...

    @overload
    def derivative(self, *names: str, at: Point) -> float: ...

    def derivative(self, *names: str, at: Point | None = None) -> tb.Vector | float:
        """A derivative of the value, as `tensorbell.Solution.derivative` describes it.

        Parameters
        ----------
        *names : str
            Each variable at most twice, and at most one parameter or "t".
        at : point, optional
            Where; by default at every node.
        """
        sensitivities = self.record.sensitivities
        known = sensitivities.names() or [*self.model.variables(), *self.model.parameters]
        counts, other = read_derivative(names, known, self.grid)
        values = self.value if other is None else sensitivities.by(other)
        orders = [counts[name] for name in self.grid]
        axes = self.grid.values()
        if at is None:
            return interpolate_onto(values, axes, axes, orders)
        coordinates, regime = self.model.locate(at)
        return interpolate_at(values, axes, coordinates, orders).item(regime)

    def distribution(self, start: Point | None = None) -> tb.Distribution:
        """The long-run share of time at each node, under the optimal controls.

        Its means may read the variables, the controls, the parameters, `regime` and `U`. It has
        the grid's error, which is not estimated.

        Parameters
        ----------
        start : point, optional
            Where the process starts, as for `at`. It is needed only if the answer depends on it.

        Raises
        ------
        tensorbell.InputError
            If the process may end or has a horizon, or if a start is needed.
        """
        return stationary_distribution(self, start)

    def free_boundary(self, regime: int = 0) -> tb.Vector:
        """The rising points at which one starts or ceases to stop, located between the nodes.

        Parameters
        ----------
        regime : int, default 0

        Raises
        ------
        tensorbell.InputError
            Unless the problem has stopping and one variable, and that regime.
        """
        if not has_free_boundary(self):
            raise tb.InputError("A free boundary is located for stopping in one variable only.")
        sets = stopping_sets(self)
        if regime not in range(len(sets)):
            raise tb.InputError(f"There is no regime {regime}. They run from 0 to {len(sets) - 1}.")
        return sets[int(regime)].boundary

    def fields_at(self, points: Sequence[Point]) -> dict[str, object]:
        """`controls` by name, and with stopping `actions`, each "stop" or "continue".

        With interventions an action may also be "impulse" or "push". Then `interventions` has the
        key of each, and `to` has its target by variable.

        Parameters
        ----------
        points : sequence of points
            If it is empty, at every node.
        """
        return readings.fields_at(self, points)

    def findings(self) -> dict[str, Finding]:
        """`free_boundary`, for stopping in one variable; with regimes, a list for each.

        With impulses or pushes, `intervention_regions` says where each is taken, and to where.
        """
        return readings.findings(self)

    def interpolate(self, values: tb.Vector, point: Point) -> float:
        """An array at a point, interpolated to fourth order.

        Parameters
        ----------
        values : ndarray
            Shaped as `value`.
        point : float, sequence, str or mapping
            As for `at`.
        """
        coordinates, regime = self.model.locate(point)
        return interpolate_at(values, self.grid.values(), coordinates).item(regime)

    def transfer(self, values: tb.Vector, target: Self, *, linear: bool = False) -> tb.Vector:
        """An array on the nodes of another grid, interpolated to fourth order.

        Parameters
        ----------
        values : ndarray
            Shaped as `value`.
        target : DiffusionSolution
            A solution on the same domain.
        linear : bool, default False
            Interpolate linearly instead.
        """
        if linear:
            return interpolate_linearly(values, self.grid.values(), target.grid.values())
        return interpolate_onto(values, self.grid.values(), target.grid.values())

    def hidden_error(self) -> float:
        """The error of putting a stationary free boundary on a node, in one variable; else 0.

        That node may stay the nearest on several finer grids, which then share this error.
        """
        if self.model.horizon is not None or len(self.grid) > 1:
            return 0.0
        (nodes,) = self.grid.values()
        smooth = float(contacts(nodes, self.value, ~self.continues).errors.max(initial=0))
        return max(smooth, threshold_error(parsed_model(self.model), nodes, self.value))

    def corrected(self, correction: tb.Vector) -> Self:
        """The solution with an extrapolated value. Where one stops, the value is exact already.

        Parameters
        ----------
        correction : ndarray
            What to add to `value`.
        """
        value = np.where(self.stopped, self.value, self.value + correction)
        return evolve(self, value=value, is_extrapolated=True)

    def middle(self) -> Point:
        """The point to report when none is asked for.

        Returns
        -------
        str
            The middle of the domain, in regime 0.
        """
        parts = [
            f"{name}={(lower + upper) / 2:.15g}"
            for name, (lower, upper) in self.model.domain.items()
        ]
        if self.model.regimes:
            parts.append("regime=0")
        return ",".join(parts)

    def interpolation(self) -> Interpolation:
        """How `at` reads the value between the nodes, and beyond periodic sides."""
        names = list(self.grid)
        periodic = periodic_axes(parsed_model(self.model).sides)
        return Interpolation(tuple(names[axis] for axis in periodic), self.is_extrapolated)

    def columns(self) -> Columns:
        """The answer as a table, with a row for each node.

        Returns
        -------
        dict of str to ndarray
            The variables, `value` and the controls; where they apply, `regime`, `stopped`, and
            `intervention` with `to.x` and so on.
        """
        return node_columns(self.grid, self.value.shape) | readings.at_nodes(self)

    def arrays(self) -> Columns:
        """What an archive holds.

        Returns
        -------
        dict of str to ndarray
            The columns; and of kept steps `steps.time`, `steps.value` and so on, with time as
            their first axis.
        """
        arrays = self.columns()
        if self.steps:
            arrays["steps.time"] = np.array([step.time for step in self.steps])
            tables = [readings.at_nodes(step) for step in self.steps]
            for name in tables[0]:
                arrays[f"steps.{name}"] = np.array([table[name] for table in tables])
        return arrays

    def draw(self, figure: Figure) -> None:
        """Draw the value, the controls, the stopping region and where the value is infinite.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure, which is resized to fit.
        """
        draw_solution(figure, self, self.steps)
