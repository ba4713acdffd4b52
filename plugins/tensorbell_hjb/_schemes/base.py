"""`GridScheme`: all of a scheme for diffusions but its spatial weights."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from attrs import evolve, fields_dict, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.coefficients import Coefficients, Links, Neighbour
from tensorbell_hjb._generator.groups import group_terms
from tensorbell_hjb._generator.terms import equation_terms
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.nodes import Cluster, by_variable, lay_out
from tensorbell_hjb._model.base import BaseDiffusion, parsed_model
from tensorbell_hjb._model.features import Feature, required_features
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import InfiniteValueError
from tensorbell_hjb._results.solution import DiffusionSolution, solution_on_grid
from tensorbell_hjb._schemes.derivatives.differentiator import GridDifferentiator
from tensorbell_hjb._schemes.findings import (
    explain_no_solution,
    note_controls,
    note_infinite_values,
    require_nonnegative,
)
from tensorbell_hjb._schemes.given_policy.restriction import restricted_model
from tensorbell_hjb._schemes.memory import require_grid_memory
from tensorbell_hjb._schemes.reaction.roots import NotTensors, solve_stationary
from tensorbell_hjb._schemes.refinement import resolution, widening
from tensorbell_hjb._schemes.stationary import average
from tensorbell_hjb._schemes.stationary.infinite import (
    infinite_region,
    restored,
    split,
    with_forced_stops,
)
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.stationary.start import GridStart
from tensorbell_hjb._schemes.time_stepping.horizon import solve_in_time
from tensorbell_hjb._schemes.time_stepping.interventions import RoundsOnDates
from tensorbell_hjb._schemes.time_stepping.kept import times_to_keep
from tensorbell_hjb._schemes.time_stepping.steppers import STEPPINGS, ImplicitEuler

_DEFAULT_STEPS = 200
_DEFAULT_STEPPING: Literal["extrapolated"] = "extrapolated"
_DEFAULT_INTERVALS = {1: 1000, 2: 100, 3: 30}  # by the number of variables
_ALL_FEATURES = frozenset(Feature)


@frozen(kw_only=True)
class GridScheme(tb.Options, ABC):
    """The base of monotone schemes for a `Diffusion`: a subclass supplies the spatial weights.

    A subclass implements `weights` and lists its `features`. This class lays out the grid,
    evaluates the coefficients, imposes the boundary conditions, and handles controls, stopping,
    regimes, time stepping, nested iteration and refinement. For options of its own, decorate
    the subclass with `attrs.frozen(kw_only=True)` and add fields made by `tensorbell.option`.

    Parameters
    ----------
    intervals : int or mapping of str to int, optional
        For all variables or by variable; by default 1000, 100 or 30 for one, two or three.
    nodes : sequence of float, or mapping of str to one, optional
        The nodes outright. They take precedence over `intervals` and `cluster`.
    cluster : float or Cluster, optional
        A point round which to pack the nodes.
    steps : int, default 200
        The number of time steps, if there is a horizon.
    stepping : {"extrapolated", "bdf2", "euler"}, default "extrapolated"
        Two monotone runs of implicit Euler, extrapolated to second order; BDF2, of second order
        but not monotone; or one run of implicit Euler, of first order.
    keep_steps : bool, default False
        Keep the solution of every time step, in `DiffusionSolution.steps`.
    tolerance : float, optional
        Have `tensorbell.solve` refine this grid and extrapolate, until the estimated absolute
        discretization error is below it.

    Attributes
    ----------
    features : set of Feature
        A class attribute: what the scheme supports, by default nothing. A problem that needs
        any other feature is refused.

    Examples
    --------
    Upwind differences, for one variable on an even grid:

    >>> import numpy as np
    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Diffusion, Feature, GridScheme, Neighbour
    >>> class Upwind(GridScheme):
    ...     features = frozenset({Feature.CONTROLS, Feature.HORIZON})
    ...
    ...     def weights(self, coefficients):
    ...         spacing, _ = coefficients.spacings[0]
    ...         diffusion = coefficients.volatility[0] ** 2 / (2 * spacing**2)
    ...         for step in (-1, 1):
    ...             advection = np.maximum(step * coefficients.drift[0], 0) / spacing
    ...             yield Neighbour((step,), diffusion + advection)
    >>> model = Diffusion(domain={"x": (0, 1)}, volatility=1, reward=1, boundary=0)
    >>> round(tb.solve(model, discretization=Upwind(intervals=10)).at(0.5), 6)
    0.25
    """

    features: ClassVar[Set[Feature]] = frozenset()

    intervals: int | Mapping[str, int] | None = tb.option(
        None,
        "For all variables or by variable; by default 1000, 100 or 30 for one, two or three.",
        least=2,
    )
    nodes: Sequence[float] | Mapping[str, Sequence[float]] | None = tb.option(
        None, "The nodes outright, in place of intervals; by variable, if several."
    )
    cluster: float | Cluster | None = tb.option(None, "A point round which to pack the nodes.")
    steps: int = tb.option(_DEFAULT_STEPS, "Time steps, if there is a horizon.", least=1)
    stepping: Literal["extrapolated", "bdf2", "euler"] = tb.option(
        _DEFAULT_STEPPING,
        "Two monotone Euler runs, extrapolated; BDF2, which is not monotone; or one Euler run.",
        former_default="bdf2",
    )
    keep_steps: bool = tb.option(False, "Keep the value and the controls of every time step.")
    tolerance: float | None = tb.option(
        None, "Refine until the estimated absolute error is below this.", above=0, added=True
    )

    @abstractmethod
    def weights(self, coefficients: Coefficients, /) -> Iterable[Neighbour | Links]:
        """Approximate the generator at each node by `Σ weight (U[node + offset] - U[node])`.

        Treat every node as an interior one: the boundary conditions are imposed afterwards. The
        method is called for each grid of the nested iteration, and for each time step if a
        coefficient reads t, so its answer must depend only on its argument and the options.

        Parameters
        ----------
        coefficients : Coefficients
            The volatility, drift, correlation and spacings, for all choices and nodes at once.

        Returns
        -------
        iterable of Neighbour or Links
            Each offset with its weight, which is finite and nonnegative, and is a number or an
            array shaped as a coefficient; and `Links` for any neighbours beyond the nearest.
            Anything else raises `tensorbell.PluginError`.
        """

    def effort_values(self, model: BaseDiffusion) -> tb.Vector | None:
        """The efforts to try, for a scheme that treats effort as one more control.

        Parameters
        ----------
        model : Diffusion
            A model that has `effort`.

        Returns
        -------
        ndarray of shape (efforts,), or None
            Rising, nonnegative values; where the last is best, a note names the option
            `effort_max`. None, the default, optimises effort in closed form.
        """
        return None

    def pose(self, model: BaseDiffusion) -> tb.PolicySet:
        """The Bellman equation on the grid; with a horizon, that of the first time step.

        Parameters
        ----------
        model : Diffusion

        Returns
        -------
        tensorbell.PolicySet

        Raises
        ------
        tensorbell.InputError
            As `solve` does.
        """
        parsed = self._parsed(model)
        nested = self._discretize(parsed, self._grid(parsed), self._efforts(model))
        if parsed.has_reaction:
            nested.policies()  # for the faults of the other terms
            return NotTensors(model.sense)
        if parsed.is_average:
            return nested.policies(0.0, average.first_step(nested))
        if model.horizon is None:
            return nested.policies()
        step = model.horizon.length / self.steps
        terminal, infinite = split(nested.assembly.terminal())
        derivative = ImplicitEuler().derivative(terminal, step)._replace(infinite=infinite)
        return nested.policies(model.horizon.length - step, derivative)

    def pose_note(self, model: BaseDiffusion) -> str:
        """What a diagnosis says if `pose` gives only one of the problem's equations; else "".

        Parameters
        ----------
        model : Diffusion
        """
        if model.horizon is not None:
            time = model.horizon.length * (1 - 1 / self.steps)
            return (
                "Only one time step's equation is examined: that of implicit Euler from the "
                f"horizon back to t = {time:g}."
            )
        if self._parsed(model).is_average:
            return (
                "Only one time step's equation is examined: the average reward is found by "
                "implicit steps, and this is the first."
            )
        return ""

    def fixed_rows(self, policies: tb.PolicySet) -> Indices:
        """The rows that only fix a value, as a Dirichlet condition does.

        Parameters
        ----------
        policies : tensorbell.PolicySet
            What `pose` returned.
        """
        return np.asarray(getattr(policies, "fixed", ()), np.intp)

    def solve(self, model: BaseDiffusion, engine: tb.Engine) -> DiffusionSolution:
        """Solve a model on the grid. `tensorbell.solve` calls this.

        Parameters
        ----------
        model : Diffusion
        engine : tensorbell.Engine
            It solves each Bellman equation.

        Returns
        -------
        DiffusionSolution
            At t = 0.

        Raises
        ------
        tensorbell.InputError
            If the problem needs a feature that the scheme lacks, if a coefficient is not valid
            at some node, or if the grid does not suit the domain or fit in memory.
        tensorbell.PluginError
            If `weights` fails, or breaks its contract.
        tensorbell.NoSolutionError
            If no value is finite, or one is infinitely good or not determined.
        """
        parsed = self._parsed(model)
        grid = self._grid(parsed)
        efforts = self._efforts(model)
        nested = self._discretize(parsed, grid, efforts)
        dates = RoundsOnDates(np.inf if self.keep_steps else 0.0)
        earlier = engine.claim_start(model)
        start = None if earlier is None else GridStart.of(earlier, grid)
        bias = None
        kept: tuple[DiffusionSolution, ...] = ()
        try:
            if parsed.is_average:
                flat, bias = average.solve_average(nested, engine, start)
            else:
                flat, kept = self._run(model, nested, engine, start, dates)
        except InfiniteValueError:
            raise
        except tb.NoSolutionError as error:
            error.args = (explain_no_solution(parsed, grid, error.rows),)
            raise
        note_infinite_values(engine, nested.assembly, flat.value)
        if parsed.exponent is not None:
            require_nonnegative(split(flat.value)[0])
        solution = solution_on_grid(model, nested.assembly, flat, steps=kept, rounds=dates.rounds)
        if bias is not None:
            solution = evolve(
                solution, bias=grid.with_exact_copies(bias.reshape(solution.value.shape))
            )
        for note in grid.notes.values():
            engine.note(note)
        note_controls(engine, parsed, solution, efforts)
        has_time_options = self.steps != _DEFAULT_STEPS or self.stepping != _DEFAULT_STEPPING
        if has_time_options and model.horizon is None:
            engine.note("The time steps are not used: without a model.horizon there is no time.")
        return solution

    def restricted_model(self, model: BaseDiffusion, policy: object) -> BaseDiffusion:
        """The model with no choice but that of one policy, which `tensorbell.evaluate` solves.

        Parameters
        ----------
        model : Diffusion
        policy : object
            As `tensorbell.evaluate` takes it. Arrays lie on this scheme's grid.
        """
        parsed = self._parsed(model)
        nested = self._discretize(parsed, self._grid(parsed), self._efforts(model))
        return restricted_model(model, policy, nested.assembly, self.steps)

    def resolution(self, model: BaseDiffusion) -> dict[str, int]:
        """The counts that `refined` doubles.

        Parameters
        ----------
        model : Diffusion

        Returns
        -------
        dict of str to int
            `intervals`, or with several variables those of each by name; and with a horizon,
            `steps`.
        """
        counts = self._intervals(self._parsed(model))
        if len(counts) == 1:
            (count,) = counts.values()
            counts = {"intervals": count}
        if model.horizon:
            counts["steps"] = self.steps
        return counts

    def refined(self, model: BaseDiffusion) -> Self:
        """The same scheme with every step in space and time halved, as `converge` needs.

        Parameters
        ----------
        model : Diffusion

        Returns
        -------
        GridScheme
            Of this class, with its other options unchanged.
        """
        parsed = self._parsed(model)
        halved = {}
        for name, nodes in by_variable(self.nodes, "nodes", parsed).items():
            places = np.arange(2 * len(nodes) - 1) / 2
            halved[name] = np.interp(places, places[::2], nodes).tolist()
        intervals = {name: 2 * count for name, count in self._intervals(parsed).items()}
        steps = 2 * self.steps if model.horizon else self.steps
        return evolve(self, intervals=intervals, nodes=halved or None, steps=steps)

    def comparisons(self, model: BaseDiffusion, solution: DiffusionSolution) -> list[tb.Comparison]:
        """Coarser schemes that show the errors in time and in space, as `Coarsenable` asks.

        Parameters
        ----------
        model : Diffusion
        solution : DiffusionSolution
            This scheme's own.
        """
        terminal = None
        if model.horizon is not None and len(model.domain) == 1:
            parsed = self._parsed(model)
            nested = self._discretize(parsed, self._grid(parsed), self._efforts(model))
            terminal = nested.assembly.terminal()
        return resolution.comparisons(self, model, solution, terminal)

    def first_grids(self, model: BaseDiffusion) -> list[Self]:
        """The schemes with which refinement to a tolerance starts, as `Coarsenable` asks.

        Parameters
        ----------
        model : Diffusion
        """
        return resolution.first_grids(self, model, self._intervals(self._parsed(model)))

    def requested_tolerance(self) -> float | None:
        """The option `tolerance`, unless a subclass has given that name a meaning of its own."""
        if self.tolerance is None:
            return None
        own, base = (fields_dict(cls)["tolerance"].metadata for cls in (type(self), GridScheme))
        is_ours = own == base and type(self).tolerance is GridScheme.tolerance
        return self.tolerance if is_ours else None

    def widened(self, model: BaseDiffusion, sides: Sequence[str]) -> tuple[BaseDiffusion, Self]:
        """The model on a domain twice as wide, and this scheme for it, as `Widenable` asks.

        Parameters
        ----------
        model : Diffusion
        sides : sequence of str
            Those that move, such as `"s.upper"`.
        """
        return widening.widened(self, model, self._grid(self._parsed(model)), sides)

    def sides(self, model: BaseDiffusion) -> dict[str, float]:
        """Where each side of the domain lies, by a name such as `"s.upper"`.

        Parameters
        ----------
        model : Diffusion
        """
        return widening.sides(model)

    def changed_defaults(self, model: BaseDiffusion) -> list[str]:
        """The options whose defaults in release 1.0 give other values, for a sweep that resumes.

        Parameters
        ----------
        model : Diffusion

        Returns
        -------
        list of str
        """
        return ["stepping"] if model.horizon else []

    def differentiator(
        self, model: BaseDiffusion, solution: DiffusionSolution
    ) -> tb.Differentiator[BaseDiffusion]:
        """What differentiates a solution by t and by parameters, as `Differentiable` asks.

        Parameters
        ----------
        model : Diffusion
        solution : DiffusionSolution
            What `solve` returned for it.
        """
        parsed = self._parsed(model)
        stepping = None
        if model.horizon:
            stepping = STEPPINGS[self.stepping](parsed, model.horizon.length, self.steps)
        discretize = partial(self._discretize, efforts=self._efforts(model))
        return GridDifferentiator(solution, self._grid(parsed), discretize, stepping)

    def _parsed(self, model: object) -> ParsedModel:
        if not isinstance(model, BaseDiffusion):
            raise tb.InputError(
                f"The scheme {type(self).__name__} is for a diffusion, not for a "
                f"{type(model).__name__}. Leave the discretization out."
            )
        return parsed_model(model)

    def _efforts(self, model: BaseDiffusion) -> tb.Vector | None:
        if model.effort is None:
            return None
        given = self.effort_values(model)
        if given is None:
            return None
        if model.sense == "min":
            raise tb.InputError(
                'Effort is maximised while sense = "min" minimises the controls. That is a game, '
                f"which {type(self).__name__} cannot solve with effort as a control. "
                'Use discretization.name = "od".'
            )
        efforts = np.asarray(given)
        is_list = efforts.dtype.kind in "fiu" and efforts.ndim == 1 and efforts.size > 0
        if not (is_list and np.isfinite(efforts).all() and efforts.min() >= 0):
            raise tb.PluginError(
                f"{type(self).__name__}.effort_values must return None, or an array with one axis "
                "of finite, nonnegative numbers."
            )
        return efforts.astype(np.float64, copy=False)

    def _discretize(
        self, model: ParsedModel, grid: Grid, efforts: tb.Vector | None
    ) -> NestedIteration:
        self._require_features(model, grid)
        choices = model.choices
        if efforts is not None:
            choices = choices | {"effort": efforts}
        terms = equation_terms(model, self, is_effort_gridded=efforts is not None)
        return NestedIteration(Assembly(model, grid, group_terms(terms, choices, model.ranges)))

    def _run(
        self,
        model: BaseDiffusion,
        nested: NestedIteration,
        engine: tb.Engine,
        start: GridStart | None,
        dates: RoundsOnDates,
    ) -> tuple[tb.Solution, tuple[DiffusionSolution, ...]]:
        """The engine's solution at t = 0, and the time steps that are kept, from 0 on."""
        if model.horizon is None and nested.assembly.model.has_reaction:
            return solve_stationary(nested, engine, start), ()
        if model.horizon is None:
            flat = nested.solve(engine, start=start)
            product = nested.policies()
            if product.settled is None:
                return flat, ()
            flat = evolve(flat, policy=with_forced_stops(product, flat.policy))
            return restored(flat, infinite_region(product), product.sense), ()
        if start is not None:
            engine.note("The start is not needed: each time step starts from the one after it.")
        stepping = STEPPINGS[self.stepping](nested.assembly.model, model.horizon.length, self.steps)
        kept_times = times_to_keep(nested.assembly.model, self.steps) if self.keep_steps else []
        flat, kept = solve_in_time(nested, engine, stepping, kept_times, lambda run: dates)
        steps = [
            solution_on_grid(model, nested.assembly, at, time, rounds=dates.rounds)
            for time, at in kept.items()
        ]
        return flat, tuple(steps)

    def _require_features(self, model: ParsedModel, grid: Grid) -> None:
        if self.features == _ALL_FEATURES:
            return
        needed = required_features(model)
        if not all(grid.is_even):
            needed.append(Feature.UNEVEN_GRID)
        missing = [feature for feature in needed if feature not in self.features]
        if not missing:
            return
        name = type(self).__name__
        if not all(isinstance(feature, Feature) for feature in self.features):
            raise tb.PluginError(f"{name}.features must be a set of tensorbell_hjb.Feature.")
        listed = " or ".join(f"{feature.value} ({feature})" for feature in missing)
        raise tb.InputError(
            f"The scheme {name} does not support {listed}, which this problem needs. "
            'Use a scheme that does, such as discretization.name = "od".'
        )

    def _intervals(self, model: ParsedModel) -> dict[str, int]:
        counts = dict.fromkeys(model.domain, _DEFAULT_INTERVALS[len(model.domain)])
        counts |= by_variable(self.intervals, "intervals", model)
        for name, nodes in by_variable(self.nodes, "nodes", model).items():
            counts[name] = len(nodes) - 1
        return counts

    def _grid(self, model: ParsedModel) -> Grid:
        counts = self._intervals(model)
        kept_steps = self.steps if self.keep_steps and model.horizon else 0
        require_grid_memory(model, list(counts.values()), kept_steps)
        cluster = self.cluster
        if isinstance(cluster, float):
            cluster = Cluster(cluster)
        return lay_out(model, counts, by_variable(self.nodes, "nodes", model), cluster)
