"""The answer, its error bound, and the record of how it was found."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from attrs import field, frozen, has
from numpy.typing import NDArray

from tensorbell._base.arrays import Policy, Vector, largest, least
from tensorbell._base.errors import InputError
from tensorbell._config.options import table_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Point: TypeAlias = str | float | Sequence[float] | Vector | Mapping[str, float]
Columns: TypeAlias = dict[str, NDArray[np.generic]]


@frozen(eq=False)
class Bracket:
    """`value - below <= solution <= value + above`, for the solution of the discrete equations.

    It is `sharp` if the engine's general bound, which costs linear solves, would be no narrower.
    """

    below: Vector | float
    above: Vector | float
    sharp: bool = False

    @classmethod
    def by_shifting(cls, residual: Vector, rounding: float, slack: float) -> Bracket:
        """For rows that gain at least `slack` times any constant that is added to the value."""
        low, high = least(residual) - rounding, residual.item(residual.argmax()) + rounding
        return cls(max(high, 0.0) / slack, max(-low, 0.0) / slack)

    @classmethod
    def by_scaling(
        cls, value: Vector | float, low: float, high: float, degree: float
    ) -> Bracket | None:
        """For a positive value whose residuals, as shares of b, lie between `low` and `high`.

        `degree` is that of the tensor less the highest one among b and the lower-order terms.
        """
        if not -1 < low <= high < math.inf:
            return None
        shrink = -math.expm1(-math.log1p(max(high, 0)) / degree)
        grow = math.expm1(min(-math.log1p(min(low, 0)) / degree, 100))
        return cls(shrink * value, grow * value)

    @property
    def width(self) -> float:
        """The largest absolute error that it allows."""
        return max(largest(self.below), largest(self.above))

    def relative_to(self, value: Vector) -> float:
        """The largest error over the largest value."""
        width, scale = self.width, largest(value)
        return width / scale if scale else (math.inf if width else 0.0)


@frozen
class Step:
    """One policy iteration. `stage` says which equation, where a discretization poses many."""

    iteration: int
    size: int
    switches: int
    inner_iterations: int
    error_bound: float | None
    stage: str = ""


@frozen
class Record:
    """How a solution was found. Counts are totals over every equation that was posed."""

    iterations: int = 0
    inner_iterations: int = 0
    history: tuple[Step, ...] = ()
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    components: Mapping[str, str] = field(factory=dict)
    versions: Mapping[str, str] = field(factory=dict)
    _parts: Mapping[str, tuple[str, object]] = field(factory=dict, repr=False, eq=False)

    @property
    def configuration(self) -> dict[str, dict[str, object]]:
        """Every table with all of its options: `load(configuration)` gives the problem again.

        A model that holds arrays or functions has no table; use `Problem(model, configuration)`.
        """
        tables: dict[str, dict[str, object]] = {}
        for kind, (name, component) in self._parts.items():
            with suppress(TypeError):
                options = table_of(component) if has(type(component)) else {}
                assert isinstance(options, dict)
                tables[kind] = {"name": name, **options} if name else options
        return tables


@frozen(eq=False, repr=False)
class Solution:
    """The value and an optimal policy. Models add their own terms in subclasses."""

    value: Vector
    policy: Policy
    bracket: Bracket | None
    record: Record = field(default=Record(), kw_only=True)

    @property
    def error_bound(self) -> float | None:
        """A bound on the largest error over the largest value; None if none could be proved."""
        if self.bracket is None:
            return None
        return self.bracket.relative_to(self.value[np.isfinite(self.value)])

    @property
    def lower(self) -> Vector:
        """No larger than the exact solution of the discrete equations."""
        if self.bracket is None:
            return np.full_like(self.value, -np.inf)
        return np.nextafter(self.value - self.bracket.below, -np.inf)

    @property
    def upper(self) -> Vector:
        """No smaller than the exact solution of the discrete equations."""
        if self.bracket is None:
            return np.full_like(self.value, np.inf)
        return np.nextafter(self.value + self.bracket.above, np.inf)

    @property
    def iterations(self) -> int:
        return self.record.iterations

    @property
    def history(self) -> tuple[Step, ...]:
        """The last thousand iterations."""
        return self.record.history

    def at(self, point: Point) -> float:
        """The value at a point: here, a state's number."""
        if not str(point).strip().isdecimal() or int(str(point)) >= len(self.value):
            last = len(self.value) - 1
            raise InputError(f"There is no state {point!r}. Give a number from 0 to {last}.")
        return float(self.value[int(str(point))])

    def middle(self) -> Point:
        """The point to report when none is asked for."""
        return len(self.value) // 2

    def columns(self) -> Columns:
        """The answer as a table, with a row for each state."""
        table: Columns = {"state": np.arange(len(self.value)), "value": self.value}
        if self.policy.ndim == 1:
            return table | {"choice": self.policy}
        return table | {f"choice_{k}": column for k, column in enumerate(self.policy.T)}

    def arrays(self) -> Columns:
        """What an archive holds: the columns, and whatever does not fit a table."""
        return self.columns()

    def draw(self, figure: Figure) -> None:
        """Draw the answer on a Matplotlib figure."""
        axes = figure.add_subplot(xlabel="state", ylabel="value")
        axes.plot(self.value, "o" if len(self.value) <= 100 else ",")

    def __repr__(self) -> str:
        bound = "none" if self.error_bound is None else f"{self.error_bound:.1e}"
        span = f"{self.value.min():.6g} to {self.value.max():.6g}" if self.value.size else "none"
        return (
            f"<{type(self).__name__}: {self.value.size:,} values from {span}, "
            f"{self.iterations} iterations, error bound {bound}>"
        )
