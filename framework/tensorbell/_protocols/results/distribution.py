"""Where a process spends its time in the long run."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike, NDArray

from tensorbell._base.arrays import Mask, Vector, real_array
from tensorbell._base.errors import InputError, suggest
from tensorbell._config.formula import Formula
from tensorbell._protocols.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@frozen(eq=False, repr=False)
class Distribution:
    """The stationary distribution under a solution's policy, as `Solution.distribution` gives it.

    Parameters
    ----------
    mass : ndarray
        The long-run share of time in each state or node, shaped as the solution's `value`. The
        masses are nonnegative and add up to 1.
    states : mapping of str to ndarray
        The columns that say which state each mass belongs to, shaped as `mass`.
    quantities : mapping of str to ndarray or float
        What a formula may read. Each broadcasts to the shape of `mass`.
    notes : tuple of str, optional
        What the user should know about the masses.
    record : Record, optional
        That of the solution.

    Examples
    --------
    A machine that breaks once in ten steps, and is repaired in the next:

    >>> import tensorbell as tb
    >>> from tensorbell_mdp import MDP
    >>> moves = [[0.9, 0.1], [1, 0]]
    >>> model = MDP.from_pairs(moves, rewards=[3, -8], states=[0, 1], discount_factor=0.9)
    >>> distribution = tb.solve(model).distribution()
    >>> (11 * distribution.mass).round(9).tolist()
    [10.0, 1.0]
    >>> round(distribution.mean("reward"), 9)
    2.0
    """

    mass: Vector
    states: Mapping[str, NDArray[np.generic]]
    quantities: Mapping[str, Vector | float]
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    record: Record = field(default=Record(), kw_only=True)

    def mean(self, quantity: str | Callable[..., ArrayLike] | ArrayLike) -> float:
        """The long-run mean of a quantity. States without mass do not count.

        Parameters
        ----------
        quantity : str, callable or array_like
            A formula of the `quantities`, such as `"a"` or `"c * (regime == 1)"`; a function whose
            arguments have their names; or an array that is shaped as `mass`.

        Raises
        ------
        InputError
            If it reads an unknown name, has another shape, or is not a number where there is mass.
        """
        has_mass = self.mass > 0
        values = real_array(self._evaluated(quantity), "The quantity")
        try:
            values = np.broadcast_to(values, self.mass.shape)
        except ValueError:
            raise InputError(
                f"The quantity has the shape {values.shape}. Give it that of the masses, "
                f"{self.mass.shape}."
            ) from None
        with np.errstate(invalid="ignore"):
            mean = float(self.mass[has_mass] @ values[has_mass])
        if np.isnan(mean):
            name = repr(quantity) if isinstance(quantity, str) else "The quantity"
            is_wrong = has_mass & ~np.isfinite(values)
            raise InputError(
                f"{name} has no mean: it is {values[is_wrong][0]} at {self._describe(is_wrong)}, "
                "where there is mass. Give it a finite value there."
            )
        return mean

    def columns(self) -> dict[str, NDArray[np.generic]]:
        """The distribution as a table: the `states`, and `mass`."""
        if "mass" in self.states:
            raise InputError("The table needs the name 'mass' for itself. Rename it in the model.")
        return {**self.states, "mass": self.mass}

    def draw(self, figure: Figure) -> None:
        """Draw the masses.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure.
        """
        figure.add_subplot(xlabel="state", ylabel="mass").stairs(self.mass.ravel(), fill=True)

    def _evaluated(self, quantity: str | Callable[..., ArrayLike] | ArrayLike) -> ArrayLike:
        if isinstance(quantity, str):
            formula = Formula.parse(quantity, "mean")
            formula.require(self.quantities)
            return formula.evaluate(self.quantities)
        if not callable(quantity):
            return quantity
        arguments = {}
        for argument, parameter in inspect.signature(quantity).parameters.items():
            name = argument if argument in self.quantities else argument.removesuffix("_")
            if name in self.quantities:
                arguments[argument] = np.array(self.quantities[name])
            elif parameter.default is parameter.empty:
                hint = suggest(argument, self.quantities)
                raise InputError(f"The function takes the unknown name {argument!r}. {hint}")
        with np.errstate(all="ignore"):
            return quantity(**arguments)

    def _describe(self, where: Mask) -> str:
        return ", ".join(f"{name} = {column[where][0]}" for name, column in self.states.items())

    def __repr__(self) -> str:
        visited = np.count_nonzero(self.mass)
        return f"<{type(self).__name__}: mass in {visited:,} of {self.mass.size:,} states>"
