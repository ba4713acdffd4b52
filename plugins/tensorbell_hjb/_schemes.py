"""The paper's two schemes. They differ only in whether effort is optimised before or after."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import largest, least, require_memory
from tensorbell_hjb._assembly import Assembly
from tensorbell_hjb._grid import Grid, even_nodes
from tensorbell_hjb._ladder import Ladder
from tensorbell_hjb._march import march
from tensorbell_hjb._model import MAX_CHOICES, Diffusion
from tensorbell_hjb._nodes import Cluster, by_variable, lay_out
from tensorbell_hjb._parsed import Parsed
from tensorbell_hjb._solution import DiffusionSolution
from tensorbell_hjb._terms import grouped_terms

_DRAINED = (
    "There is no positive solution: a slope at the boundary drives the value below 0. Weaken it."
)
_STEPS = 200
_DEFAULT_INTERVALS = {1: 1000, 2: 100, 3: 30}
_DOUBLES_A_NODE = {1: 20, 2: 100, 3: 140}  # at the peak, the linear solver's included


@frozen(kw_only=True)
class OD(tb.Options):
    """Optimise, then discretize: effort becomes a power of U, and the equation has order 3."""

    intervals: int | Mapping[str, int] | None = tb.option(
        None,
        "For all variables or by variable; by default 1000, 100 or 30 for one, two or three.",
        least=2,
    )
    differences: Literal["central", "upwind"] = tb.option(
        "central", "For the drift: central wherever that is monotone, or upwind as in the paper."
    )
    nodes: Sequence[float] | Mapping[str, Sequence[float]] | None = tb.option(
        None, "The nodes outright, in place of intervals; by variable, if several."
    )
    cluster: float | Cluster | None = tb.option(None, "A point round which to pack the nodes.")
    steps: int = tb.option(_STEPS, "Time steps, if there is a horizon.", least=1)
    stepping: Literal["bdf2", "euler"] = tb.option(
        "bdf2", "Second order, or monotone implicit Euler."
    )
    keep_steps: bool = tb.option(False, "Keep the value and the controls of every time step.")

    def pose(self, model: Diffusion) -> tb.PolicySet:
        ladder = self._ladder(model)
        if model.horizon is None:
            return ladder.policies()
        step = model.horizon.length / self.steps
        carry = ladder.assembly.terminal() / step
        return ladder.policies(model.horizon.length - step, 1 / step, carry)

    def solve(self, model: Diffusion, engine: tb.Engine) -> DiffusionSolution:
        ladder = self._ladder(model)
        assembly, kept = ladder.assembly, []
        try:
            if model.horizon is None:
                found = ladder.solve(engine)
            else:
                for time, found in march(ladder, engine, self.steps, bdf2=self.stepping == "bdf2"):
                    if self.keep_steps:
                        kept.append(DiffusionSolution._of(model, assembly, found, time))
        except tb.NoSolutionError as error:
            error.args = (_infinite(assembly.grid, error.rows),)
            raise
        if assembly.model.exponent is not None and least(found.value) < -1e-9 * largest(
            found.value
        ):
            raise tb.NoSolutionError(_DRAINED)
        solution = DiffusionSolution._of(model, assembly, found, 0.0, tuple(kept[::-1]))
        self._warn_of_ends(solution, engine)
        for name in assembly.model.idle_controls:
            engine.note(f"No coefficient reads the control {name}. Use it in one, or remove it.")
        if model.horizon is None and (self.steps, self.stepping) != (_STEPS, "bdf2"):
            engine.note("The time steps are not used: without a model.horizon there is no time.")
        return solution

    def resolution(self, model: Diffusion) -> dict[str, int]:
        counts = self._intervals(_parse(model))
        named = {"intervals" if len(counts) == 1 else name: count for name, count in counts.items()}
        return named | ({"steps": self.steps} if model.horizon else {})

    def refined(self, model: Diffusion) -> Self:
        parsed, halved = _parse(model), {}
        for name, nodes in by_variable(self.nodes, "nodes", parsed).items():
            places = np.arange(2 * len(nodes) - 1) / 2
            halved[name] = np.interp(places, places[::2], nodes).tolist()
        intervals = {name: 2 * count for name, count in self._intervals(parsed).items()}
        steps = 2 * self.steps if model.horizon else self.steps
        return evolve(self, intervals=intervals, nodes=halved or None, steps=steps)

    def _efforts(self, model: Parsed) -> tb.Vector | None:
        return None

    def _ladder(self, stated: Diffusion) -> Ladder:
        model = _parse(stated)
        grid, efforts = self._grid(model), self._efforts(model)
        choices = model.choices if efforts is None else model.choices | {"effort": efforts}
        groups = grouped_terms(model, choices, central=self.differences == "central")
        return Ladder(Assembly(model, grid, choices, groups))

    def _intervals(self, model: Parsed) -> dict[str, int]:
        counts = dict.fromkeys(model.domain, _DEFAULT_INTERVALS[len(model.domain)])
        counts |= by_variable(self.intervals, "intervals", model)
        for name, nodes in by_variable(self.nodes, "nodes", model).items():
            counts[name] = len(nodes) - 1
        return counts

    def _grid(self, model: Parsed) -> Grid:
        counts, regimes = self._intervals(model), len(model.rates)
        size = min(math.prod([count + 1 for count in counts.values()]) * regimes, 10**30)
        arrays = _DOUBLES_A_NODE[len(counts)] + 12 * (regimes - 1)
        if self.keep_steps and model.horizon:
            arrays += min(self.steps, 10**30) * (3 + len(model.controls))
        what = f"A grid of {' × '.join(map('{:,}'.format, counts.values()))} intervals"
        require_memory(8.0 * arrays * size, what, "Lower discretization.intervals.")
        cluster = Cluster(self.cluster) if isinstance(self.cluster, float) else self.cluster
        return lay_out(model, counts, by_variable(self.nodes, "nodes", model), cluster)

    def _ranges(self, model: Parsed) -> dict[str, tuple[str, tb.Vector]]:
        """For each control that was gridded: the key that sets its range, and the ends."""
        return {
            name: (f"model.controls.{name}", model.choices[name][[0, -1]])
            for name, control in model.controls.items()
            if control.values is None and name not in model.idle_controls
        }

    def _warn_of_ends(self, solution: DiffusionSolution, engine: tb.Engine) -> None:
        for name, (key, ends) in self._ranges(solution.model._parsed).items():
            for end in ends:
                at_end = (solution.controls[name] == end) & ~solution.stopped
                if at_end.any():
                    engine.note(
                        f"The best {name} is {end:g}, the end of its range, at {at_end.sum():,} of "
                        f"{at_end.size:,} nodes. Unless that is a real limit, widen {key}."
                    )


@frozen(kw_only=True)
class DO(OD):
    """Discretize, then optimise: effort takes evenly spaced values, and the order is 2."""

    effort_max: float | None = tb.option(
        None, "The largest effort; needed if there is effort.", above=0
    )
    effort_intervals: int = tb.option(32, "The paper's K.", least=1, most=MAX_CHOICES - 1)

    def resolution(self, model: Diffusion) -> dict[str, int]:
        own = {"effort_intervals": self.effort_intervals} if model.effort else {}
        return OD.resolution(self, model) | own

    def refined(self, model: Diffusion) -> Self:
        return evolve(OD.refined(self, model), effort_intervals=2 * self.effort_intervals)

    def _efforts(self, model: Parsed) -> tb.Vector | None:
        if model.effort is None:
            return None
        if model.sense == "min":
            raise tb.InputError(
                'Effort is maximised while sense = "min" minimises the controls. That is a game, '
                'which the do scheme cannot solve. Use discretization.name = "od".'
            )
        if self.effort_max is None:
            raise tb.InputError(
                "discretization.effort_max is missing. Give the largest effort to try."
            )
        return even_nodes(0, self.effort_max, self.effort_intervals)

    def _ranges(self, model: Parsed) -> dict[str, tuple[str, tb.Vector]]:
        own = {"effort": ("discretization.effort_max", np.array([self.effort_max]))}
        return OD._ranges(self, model) | (own if model.effort else {})


def _parse(model: object) -> Parsed:
    if not isinstance(model, Diffusion):
        raise tb.InputError(
            f"The od and do schemes are for a diffusion, not for a {type(model).__name__}. "
            "Leave the discretization out."
        )
    return model._parsed


def _infinite(grid: Grid, rows: Sequence[int]) -> str:
    if not rows:
        return _DRAINED
    where = f" between {grid.describe(rows[0])} and {grid.describe(rows[-1])}"
    return (
        f"There is no solution: the value is infinite, or not determined,{where} ({len(rows):,} "
        "nodes). The process can stay there for ever, or too long to tell the difference, and the "
        "discount does not outweigh that. Raise model.discount_rate, give it a way out, or add a "
        "horizon."
    )
