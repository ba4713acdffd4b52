"""The parts of the rows of a Bellman equation on a grid, and their bounds over all choices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, largest, least
from tensorbell_tensors._policy_sets.product.moves import Moves

Part: TypeAlias = int | Moves | Literal["slack", "rhs", "coefficient"]
"""A key of `Terms`."""

Terms: TypeAlias = dict[Part, tb.Vector]
"""Additive parts of the rows of a Bellman equation on a grid, for each choice of one control.

The row of node `i` is

    slack * u[i] + Σ weight * (u[i] - u[i + offset]) - rhs - coefficient * u[i]**exponent

and the dictionary has these keys. A key that is left out counts as 0.

| Key | Holds |
|---|---|
| an `int` other than 0 | The weight of the neighbour at that offset in the vector of nodes. |
| a `Moves` | The rate that multiplies its weights, for neighbours that vary by node and choice. |
| `"slack"` | The row sum, or killing rate: for a diffusion, its discount rate. |
| `"rhs"` | The source: the running reward, or under `"min"` the running cost. |
| `"coefficient"` | The coefficient of the power, if the `ControlProduct` has an `exponent`. |

Each value is a two-dimensional array of `float64` with the shape `(choices, nodes)`. An axis along
which it is constant may have length 1, so `(1, 1)` holds one number and `(choices, 1)` one for each
choice. Terms that depend on no control have a single choice.

Weights are nonnegative, and 0 where `i + offset` is not a node. Coefficients are nonnegative. A
source of `-inf` (`+inf` under `"min"`) forbids that choice at that node.

For example, `-u''` by central differences of spacing `h`, on four nodes with Dirichlet conditions
at both ends, is

    weight = np.array([[0.0, 1.0, 1.0, 0.0]]) / h**2
    terms = {-1: weight, 1: weight}
"""

# The rows of a policy are assembled in one array, with a line for each part and a column for each
# node. These are the lines of the parts.
WEIGHTS = slice(None, -3)
ROW_SUM = -3
SOURCE = -2
COEFFICIENT = -1


@frozen(eq=False)
class Extent:
    """Bounds on the rows over all choices. They do not depend on the source.

    Attributes
    ----------
    offsets : tuple of int
        The offsets that have a weight, in ascending order.
    lines : mapping
        The number of each part: first the offsets, then "slack", "rhs" and "coefficient".
    choices : tuple of int
        The number of choices of each factor.
    diagonal : ndarray
        An upper bound on the diagonal entry: one for each node, or one for all. Rows that are
        empty under every choice get `heaviest`.
    heaviest : float
        The maximum of `diagonal`, or 1 if all rows are empty.
    least_slack : float
        The minimum row sum (killing rate). If it is positive, every policy is proper.
    most_slack : float
        An upper bound on the absolute row sum.
    is_banded : bool
        Whether every neighbour lies at one of `offsets`, so that no part is a `Moves`.
    """

    offsets: tuple[int, ...]
    lines: Mapping[Part, int]
    choices: tuple[int, ...]
    diagonal: tb.Vector
    heaviest: float
    least_slack: float
    most_slack: float
    is_banded: bool = True

    @classmethod
    def of(cls, common: Terms, factors: Sequence[Terms]) -> Extent:
        """Measure the rows that are `common` plus one choice from each of `factors`.

        Parameters
        ----------
        common, factors
            As for `ControlProduct`.
        """
        neighbours: set[int] = set()
        is_banded = True
        min_row_sum = max_row_sum = max_weight = np.zeros(1)
        for terms in (common, *factors):
            for part, array in terms.items():
                if part == "slack":
                    min_row_sum = min_row_sum + _over_choices(np.minimum, array)
                    max_row_sum = max_row_sum + _over_choices(np.maximum, np.abs(array))
                elif isinstance(part, int):
                    max_weight = max_weight + _over_choices(np.maximum, array)
                    neighbours.add(part)
                elif isinstance(part, Moves):
                    max_weight = max_weight + _over_choices(np.maximum, array * part.totals)
                    is_banded = False

        # The diagonal scales the rows that prescribe a value, so it must not be 0.
        diagonal = max_row_sum + max_weight
        max_diagonal = largest(diagonal) or 1.0
        if least(diagonal) == 0:
            diagonal[diagonal == 0] = max_diagonal

        offsets = tuple(sorted(neighbours))
        parts: list[Part] = [*offsets, "slack", "rhs", "coefficient"]
        return cls(
            offsets=offsets,
            lines={part: line for line, part in enumerate(parts)},
            choices=tuple([count_choices(terms) for terms in factors]),
            diagonal=diagonal,
            heaviest=max_diagonal,
            least_slack=least(min_row_sum),
            most_slack=largest(max_row_sum),
            is_banded=is_banded,
        )


class SplitTerms(NamedTuple):
    """One group's parts, by how they multiply an array with a line for each of `Extent.lines`."""

    uniform: tb.Vector
    """The parts that are the same at every node: a row for each choice, a column for each line."""
    span: slice
    """The lines of those columns."""
    varying: list[tuple[int, tb.Vector]]
    """The other parts, each with its line. `Moves` have none, and are left out."""

    @classmethod
    def of(cls, terms: Terms, choices: int, lines: Mapping[Part, int]) -> SplitTerms:
        uniform = np.zeros((choices, len(lines)))
        used = []
        varying = []
        for part, array in terms.items():
            if isinstance(part, Moves):
                continue
            if array.shape[1] == 1:
                uniform[:, lines[part]] = array[:, 0]
                used.append(lines[part])
            else:
                varying.append((lines[part], array))
        span = slice(min(used), max(used) + 1) if used else slice(0)
        return cls(uniform[:, span].copy("F"), span, varying)


def count_choices(terms: Terms) -> int:
    """The number of choices that `terms` offers."""
    counts = [len(array) for array in terms.values()]
    counts += [part.choices for part in terms if isinstance(part, Moves)]
    return max(counts, default=1)


def has_weights(terms: Terms) -> bool:
    """Whether `terms` has any part that leads to other nodes."""
    return any(isinstance(part, int | Moves) for part in terms)


def pick(array: tb.Vector, choice: Indices) -> tb.Vector:
    """`array[choice[i], i]` for each node i, where either axis may have length 1."""
    choices, nodes = array.shape
    if choices == 1:
        return array[0, :]
    if nodes == 1:
        return array.take(choice)
    flat_indices = np.arange(nodes)
    flat_indices += choice * nodes
    return array.take(flat_indices)


def _over_choices(extreme: np.ufunc, array: tb.Vector) -> tb.Vector:
    """The minimum or maximum at each node."""
    if len(array) == 1:
        return array[0, :]
    reduced: tb.Vector = extreme.reduce(array)
    return reduced
