"""The decisions that a solution takes along the paths."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_hjb._grid.cells import midpoints
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._model.composed import Forbidding
from tensorbell_hjb._results.interventions import Interventions
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._simulation.paths import Paths, just_after

NEEDS_STEPS = "Simulating needs every time step. Solve with keep_steps = true."
_SAME_OBSTACLE = 1e-6  # relative; an obstacle that changes more just after a date jumps there
_GRAZING_CELLS = 2  # so far a path may stray into a region that the grid resolves only to a cell
_SPARE_LINKS = 128  # of a chain of interventions: on a coarse grid, pushes are shorter than a cell


def with_plain_payoffs(solution: DiffusionSolution) -> DiffusionSolution:
    """The solution whose model does not forbid what a given policy does not do.

    A path reads its decisions at a node and a kept time, where the policy may say otherwise.
    """
    stated = {"reward": solution.model.reward, "stopping": solution.model.stopping}
    plain: dict[str, Any] = {
        key: given.payoff for key, given in stated.items() if isinstance(given, Forbidding)
    }
    return evolve(solution, model=evolve(solution.model, **plain)) if plain else solution


class Feedback:
    """The solution as a feedback control, read at the nearest node that is not a Dirichlet one.

    A step that was kept on a date is the solution just before it. What holds from the date on is
    taken from the next step. A node just inside an infinite region decides as the nearest finite
    one does.

    Attributes
    ----------
    has_infinities
        Whether the value is infinite somewhere, or stopping is forbidden.
    controls
        The names of those that steer the process, without the impulses' own.
    interventions
        Those that are open at any time, with a first axis for the time; None if there are none.
    rounds
        What is done on each date, as in `DiffusionSolution.interventions_on_dates`.
    longest_chain
        How many interventions in a row could take a path across the grid and the regimes.
    """

    def __init__(self, solution: DiffusionSolution) -> None:
        model = parsed_model(solution.model)
        has_decisions = solution.controls or model.power or model.stopping is not None
        needs_steps = has_decisions or model.has_reaction or model.interventions
        if model.horizon and needs_steps and not solution.steps:
            raise tb.InputError(NEEDS_STEPS)
        steps = solution.steps or (solution,)
        self.has_steps = bool(solution.steps)
        self._model = model
        self._axes = list(solution.grid.values())
        self._regimes = len(model.rates)
        self._times = np.array([step.time for step in steps])
        self.interventions = self._between_dates(steps) if model.any_time else None
        self.rounds = solution.interventions_on_dates
        self.longest_chain = 2 * sum(map(len, self._axes)) + self._regimes + _SPARE_LINKS
        of_impulses = solution.interventions.controls if solution.interventions else {}
        self.controls = [name for name in solution.controls if name not in of_impulses]
        self._tables = {
            name: np.array([step.controls[name].ravel() for step in steps])
            for name in self.controls
        }
        self._values = np.array([step.value.ravel() for step in steps])
        self._stops = np.array([step.stopped.ravel() for step in steps])
        self._stand_ins = None
        if np.isinf(self._values).any():
            shape = (*map(len, self._axes), self._regimes)
            self._stand_ins = np.array(
                [_nearest_finite(row.reshape(shape)) for row in self._values]
            )
            self._values = np.take_along_axis(self._values, self._stand_ins, axis=1)
            for name, table in self._tables.items():
                self._tables[name] = np.take_along_axis(table, self._stand_ins, axis=1)
        self.has_infinities = self._stand_ins is not None
        if model.stopping is not None:
            scope = Paths.on_mesh(self._axes, self._regimes, 0.0).scope(model)
            self.has_infinities |= bool(np.isinf(model.functions["stopping"](scope)).any())
        self._stops_on_dates: dict[float, Mask] = {}
        if model.stopping is not None:
            for number in np.flatnonzero(np.isin(self._times, model.dates())):
                self._stops_on_dates[self._times[number]] = self._stops[number].copy()
                self._stops[number] &= self._still_stops_after(number)
        self._cell_borders = [midpoints(nodes) for nodes in self._axes]
        for side in model.sides:
            if side.kind == "dirichlet":  # the next node's cell takes in that of the side
                outermost = 0 if side.outward < 0 else -1
                self._cell_borders[side.axis][outermost] = side.outward * np.inf

    def read(self, paths: Paths) -> dict[str, tb.Vector]:
        """For each path: every control, the "value", and whether to "stop"."""
        step = np.searchsorted(self._times, paths.time, side="right") - 1
        index = step * self._values.shape[1] + self._node(paths)
        decisions = {name: table.take(index) for name, table in self._tables.items()}
        self._keep_in_range(decisions, paths)
        decisions["value"] = self._values.take(index)
        decisions["stop"] = self._stops.take(index).astype(np.float64)
        return decisions

    def entries(self, paths: Paths) -> Indices:
        """The time and the node whose decisions each path takes, as one flat index."""
        step = np.searchsorted(self._times, paths.time, side="right") - 1
        nodes = self._node(paths)
        if self._stand_ins is not None:
            nodes = self._stand_ins[step, nodes]
        return np.asarray(step * self._values.shape[1] + nodes)

    def cell_sizes(self, paths: Paths) -> tb.Vector:
        """The width of the cell that each path is in, with a row for each variable."""
        sizes = []
        for nodes, x in zip(self._axes, paths.position, strict=True):
            above = nodes.searchsorted(x).clip(1, len(nodes) - 1)
            sizes.append(nodes[above] - nodes[above - 1])
        return np.array(sizes)

    def on_nodes(self, paths: Paths) -> Paths:
        """The paths, each moved to the node whose decisions it takes."""
        nodes = self.entries(paths) % self._values.shape[1]
        *indices, _ = np.unravel_index(nodes, (*map(len, self._axes), self._regimes))
        position = [axis[index] for axis, index in zip(self._axes, indices, strict=True)]
        return evolve(paths, position=np.array(position))

    def spacings(self) -> tb.Vector:
        """The usual distance between nodes, with a row for each variable."""
        return np.array([[np.median(np.diff(nodes))] for nodes in self._axes])

    def extreme_controls(self) -> list[dict[str, float]]:
        """Every control at the least value that it takes, and every control at the greatest."""
        if not self._tables:
            return [{}]
        tables = self._tables.items()
        ends = (np.nanmin, np.nanmax)
        return [{name: float(end(table)) for name, table in tables} for end in ends]

    def stops_on(self, date: float, paths: Paths) -> Mask:
        """Which paths stop on a date, before its events."""
        if date not in self._stops_on_dates:
            return np.zeros(len(paths), np.bool_)
        return self._stops_on_dates[date][self._node(paths)]

    def value_after(self, date: float, paths: Paths) -> tb.Vector | None:
        """The value at the first kept time after a date, interpolated; None if there is none."""
        from scipy.interpolate import interpn  # late, since it is slow to load

        step = np.searchsorted(self._times, date, side="right")
        if step == len(self._times):
            return None
        table = self._values[step].reshape(*map(len, self._axes), self._regimes)
        by_regime = interpn(self._axes, table, paths.position.T, bounds_error=False)
        return np.asarray(by_regime[np.arange(len(paths)), paths.regime])

    def _keep_in_range(self, controls: dict[str, tb.Vector], paths: Paths) -> None:
        """A continuous control's ends are those at the path's own place, not at the node."""
        for name, ends in self._model.ranges.items():
            for end, limit in zip(ends, (np.fmax, np.fmin), strict=True):
                if end is not None and end.names:
                    controls[name] = limit(controls[name], end(paths.scope(self._model)))

    def _node(self, paths: Paths) -> Indices:
        index = np.zeros(len(paths), np.intp)
        for borders, x in zip(self._cell_borders, paths.position, strict=True):
            index = index * (len(borders) + 1) + np.searchsorted(borders, x)
        return index * self._regimes + paths.regime

    def _between_dates(self, steps: Sequence[DiffusionSolution]) -> Interventions:
        """The interventions from each kept time on. Those kept on a date come before it."""
        is_date = np.isin(self._times, self._model.dates() if self._model.horizon else [])
        source = np.minimum(np.arange(len(steps)) + is_date, len(steps) - 1)
        plans = [plan for number in source if (plan := steps[number].interventions)]
        number = np.array([plan.number for plan in plans])
        number[is_date[source]] = 0  # these wait for the date that ends their step
        return Interventions(
            number,
            {name: np.array([plan.to[name] for plan in plans]) for name in plans[0].to},
            {name: np.array([plan.controls[name] for plan in plans]) for name in plans[0].controls},
        )

    def _still_stops_after(self, number: np.intp) -> Mask:
        """Where a stop on a date is not for what the date alone offers, or takes away."""
        model = self._model
        date = float(self._times[number])
        scope = Paths.on_mesh(self._axes, self._regimes, date).scope(model)
        obstacle = model.functions["stopping"]
        later = obstacle(scope | {"t": just_after(model, date)})
        holds = np.isclose(obstacle(scope), later, rtol=_SAME_OBSTACLE, atol=0)
        if not model.events_on(date):
            return holds
        if number + 1 == len(self._times):
            return np.zeros_like(holds)
        return np.asarray(holds & self._stops[number + 1])


def _nearest_finite(value: tb.Vector) -> Indices:
    """For each node, the nearest finite one of its regime if that is close, and else itself."""
    from scipy.ndimage import distance_transform_edt  # late, since it is slow to load

    own = np.arange(value.size)
    if np.isinf(value).all():
        return own
    cell_sizes = [1.0] * (value.ndim - 1) + [2.0 * _GRAZING_CELLS]  # so no other regime is close
    distance, nearest = distance_transform_edt(np.isinf(value), cell_sizes, return_indices=True)
    flat = np.ravel_multi_index(tuple(nearest), value.shape)
    return np.where(np.ravel(distance) <= _GRAZING_CELLS, np.ravel(flat), own)
