"""The two schemes of Azimzadeh and Bayraktar. They differ only in when effort is optimised."""

from __future__ import annotations

import math
from collections.abc import Set
from typing import ClassVar, Literal, Self

from attrs import evolve, fields, frozen

import tensorbell as tb
from tensorbell_hjb._generator.coefficients import Coefficients, Links, Neighbour
from tensorbell_hjb._generator.differences import finite_differences
from tensorbell_hjb._generator.weights import upwind_without_volatility
from tensorbell_hjb._grid.grid import even_nodes
from tensorbell_hjb._model.base import BaseDiffusion
from tensorbell_hjb._model.features import Feature
from tensorbell_hjb._model.options import MAX_CHOICES
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._schemes.base import GridScheme
from tensorbell_hjb._schemes.refinement.resolution import by_halving


@frozen(kw_only=True)
class OD(GridScheme):
    """Optimise, then discretize: effort becomes a power of U, and the equation has order 3.

    This is the default scheme. It takes monotone finite differences, and supports every `Feature`.

    Parameters
    ----------
    intervals, nodes, cluster, steps, stepping, keep_steps, tolerance : optional
        The grid in space and time, as for `GridScheme`.
    differences : {"central", "upwind"}, default "central"
        For the drift: central differences, of second order where they need no added diffusion to
        stay monotone; or upwind differences everywhere, of first order.

    Examples
    --------
    With no motion, `U / 2 = 1 / (2 U)`, so the value and the best effort are both 1:

    >>> import tensorbell as tb
    >>> from tensorbell_hjb import OD, Diffusion, Effort
    >>> model = Diffusion(
    ...     domain={"x": (0, 1)}, discount_rate=0.5, effort=Effort(1, 1), boundary="constrained"
    ... )
    >>> solution = tb.solve(model, discretization=OD(intervals=4))
    >>> solution.value.round(6).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0]
    """

    features: ClassVar[Set[Feature]] = frozenset(Feature)

    differences: Literal["central", "upwind"] = tb.option(
        "central", "For the drift: central, made monotone by diffusion, or upwind as in the paper."
    )

    @upwind_without_volatility
    def weights(self, coefficients: Coefficients, /) -> list[Neighbour | Links]:
        """The weights of `finite_differences`.

        Parameters
        ----------
        coefficients : Coefficients

        Returns
        -------
        list of Neighbour or Links
        """
        return finite_differences(coefficients, central=self.differences == "central")


@frozen(kw_only=True)
class DO(OD):
    """Discretize, then optimise: effort takes evenly spaced values, and the order is 2.

    Parameters
    ----------
    intervals, nodes, cluster, steps, stepping, keep_steps, tolerance, differences : optional
        As for `OD`.
    effort_max : float, optional
        The largest effort to try. It is needed if the model has effort.
    effort_intervals : int, default 32
        The number of intervals between the efforts 0 and `effort_max`.

    Examples
    --------
    The best effort is 1, for a value of 1. Among 0, 2 and 4 it is 2, for `2 / (1/2 + 2)`:

    >>> import tensorbell as tb
    >>> from tensorbell_hjb import DO, Diffusion, Effort
    >>> model = Diffusion(
    ...     domain={"x": (0, 1)}, discount_rate=0.5, effort=Effort(1, 1), boundary="constrained"
    ... )
    >>> scheme = DO(intervals=4, effort_max=4, effort_intervals=2)
    >>> round(tb.solve(model, discretization=scheme).at(0.5), 6)
    0.8
    """

    effort_max: float | None = tb.option(
        None, "The largest effort; needed if there is effort.", above=0
    )
    effort_intervals: int = tb.option(32, "The paper's K.", least=1, most=MAX_CHOICES - 1)

    def effort_values(self, model: BaseDiffusion) -> tb.Vector:
        """The efforts to try.

        Parameters
        ----------
        model : Diffusion

        Returns
        -------
        ndarray of shape (effort_intervals + 1,)
            Evenly spaced from 0 to `effort_max`.

        Raises
        ------
        tensorbell.InputError
            If `effort_max` is missing.
        """
        if self.effort_max is None:
            raise tb.InputError(
                "discretization.effort_max is missing. Give the largest effort to try."
            )
        return even_nodes(0, self.effort_max, self.effort_intervals)

    def resolution(self, model: BaseDiffusion) -> dict[str, int]:
        """The counts that `refined` doubles.

        Parameters
        ----------
        model : Diffusion

        Returns
        -------
        dict of str to int
            Those of `GridScheme.resolution`, and `effort_intervals` if the model has effort.
        """
        counts = OD.resolution(self, model)
        if model.effort:
            counts["effort_intervals"] = self.effort_intervals
        return counts

    def refined(self, model: BaseDiffusion) -> Self:
        """The same scheme with every step in space, time and effort halved.

        Parameters
        ----------
        model : Diffusion

        Returns
        -------
        DO
        """
        return evolve(OD.refined(self, model), effort_intervals=2 * self.effort_intervals)

    def comparisons(
        self, model: BaseDiffusion, solution: DiffusionSolution
    ) -> list[tb.GridComparison]:
        """Those of `GridScheme.comparisons`, and one of the efforts.

        The error of gridded effort changes erratically from grid to grid, and from node to node.
        So it is measured against `OD` on the same nodes, which then shows the error in space too.
        A subclass has no such twin, and is compared with fewer efforts on the coarsest grid.

        Parameters
        ----------
        model : Diffusion
        solution : DiffusionSolution
        """
        found = OD.comparisons(self, model, solution)
        if not model.effort:
            return found
        *others, (schemes, steps, _) = found
        if type(self) is not DO:
            coarsest = schemes[-1]
            assert isinstance(coarsest, DO)
            return [*found, by_halving(coarsest, "effort_intervals")]
        twins = [
            OD(**{option.name: getattr(scheme, option.name) for option in fields(OD)})
            for scheme in schemes
        ]
        in_effort = tb.GridComparison([schemes[0], twins[0]], [1, 0])
        return [*others, tb.GridComparison(twins, steps), in_effort]

    def first_grids(self, model: BaseDiffusion) -> list[Self]:
        """Those of `GridScheme.first_grids`, with the efforts halved in step.

        Parameters
        ----------
        model : Diffusion
        """
        grids = OD.first_grids(self, model)[-self.effort_intervals.bit_length() :]
        halvings = range(len(grids) - 1, -1, -1)
        return [
            evolve(grid, effort_intervals=math.ceil(self.effort_intervals / 2**times))
            for grid, times in zip(grids, halvings, strict=True)
        ]
