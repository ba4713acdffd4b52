"""`GridScheme`: all of a scheme for diffusions but its spatial weights."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from attrs import fields_dict, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.coefficients import Coefficients, Links, Neighbour
from tensorbell_hjb._generator.groups import group_terms
from tensorbell_hjb._generator.terms import GRIDDED_EFFORT, equation_terms
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.nodes import Cluster, by_variable, lay_out
from tensorbell_hjb._model.base import BaseDiffusion, parsed_model
from tensorbell_hjb._model.features import Feature
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import InfiniteValueError
from tensorbell_hjb._results.shaping import solution_on_grid
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._schemes.contract import checked_efforts, require_features
from tensorbell_hjb._schemes.derivatives.differentiator import GridDifferentiator
from tensorbell_hjb._schemes.findings import (
    explain_no_solution,
    note_controls,
    note_infinite_values,
    require_nonnegative,
)
from tensorbell_hjb._schemes.given_policy.restriction import restricted_model
from tensorbell_hjb._schemes.memory import require_grid_memory
from tensorbell_hjb._schemes.methods import Method, method_for
from tensorbell_hjb._schemes.refinement import resolution, widening
from tensorbell_hjb._schemes.stationary.infinite import (
    split,
)
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.stationary.start import GridStart
from tensorbell_hjb._schemes.time_stepping.steppers import STEPPINGS

_DEFAULT_STEPS = 200
_DEFAULT_STEPPING: Literal["extrapolated"] = "extrapolated"
_DEFAULT_INTERVALS = {1: 1000, 2: 100, 3: 30}  # by the number of variables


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
        return self._method(model).pose(self._equation(model))

    def pose_note(self, model: BaseDiffusion) -> str:
        """What a diagnosis says if `pose` gives only one of the problem's equations; else "".

        Parameters
        ----------
        model : Diffusion
        """
        return self._method(model).pose_note()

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
        earlier = engine.claim_start(model)
        start = None if earlier is None else GridStart.of(earlier, grid)
        try:
            answer = self._method(model).solve(nested, engine, start)
        except InfiniteValueError:
            raise
        except tb.NoSolutionError as error:
            error.args = (explain_no_solution(parsed, grid, error.rows),)
            raise
        note_infinite_values(engine, nested.assembly, answer.solution.value)
        if parsed.exponent is not None:
            finite, _ = split(answer.solution.value)
            require_nonnegative(finite)
        solution = solution_on_grid(model, nested.assembly, answer)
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
        return restricted_model(model, policy, self._equation(model).assembly, self.steps)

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
        return resolution.refined(self, model, self._intervals(self._parsed(model)))

    def comparisons(
        self, model: BaseDiffusion, solution: DiffusionSolution
    ) -> list[tb.GridComparison]:
        """Coarser schemes that show the errors in time and in space, as `Coarsenable` asks.

        Parameters
        ----------
        model : Diffusion
        solution : DiffusionSolution
            This scheme's own.
        """
        terminal = None
        if model.horizon is not None and len(model.domain) == 1:
            terminal = self._equation(model).assembly.terminal()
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
        return checked_efforts(type(self).__name__, given, model.sense)

    def _discretize(
        self, model: ParsedModel, grid: Grid, efforts: tb.Vector | None
    ) -> NestedIteration:
        require_features(type(self).__name__, self.features, model, grid)
        choices = model.choices
        if efforts is not None:
            choices = choices | {GRIDDED_EFFORT: efforts}
        terms = equation_terms(model, self, is_effort_gridded=efforts is not None)
        return NestedIteration(Assembly(model, grid, group_terms(terms, choices, model.ranges)))

    def _equation(self, model: BaseDiffusion) -> NestedIteration:
        """The model's equation on this scheme's own grid."""
        parsed = self._parsed(model)
        return self._discretize(parsed, self._grid(parsed), self._efforts(model))

    def _method(self, model: BaseDiffusion) -> Method:
        parsed = self._parsed(model)
        return method_for(parsed, self.stepping, self.steps, keep_steps=self.keep_steps)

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
