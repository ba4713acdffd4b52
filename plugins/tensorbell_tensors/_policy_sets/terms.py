"""The parts of rows on a grid, and what can be said of them over all choices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, largest, least

Part: TypeAlias = int | Literal["slack", "rhs", "coefficient"]
Terms: TypeAlias = dict[Part, tb.Vector]
"""Parts of the rows `slack u + Σ weight (u - u[i + offset]) - rhs - coefficient u^exponent`.

A weight stands under its offset. Each array has the shape (choices, nodes), with 1 for an axis
along which it is constant. A right side of ∓inf forbids a choice.
"""


@frozen(eq=False)
class Extent:
    """Bounds on the rows over all choices, which do not depend on the right side.

    `lines` numbers the parts: the offsets, then slack, rhs and coefficient. `diagonal` has one
    entry for each node, or one for all.
    """

    offsets: tuple[int, ...]
    lines: Mapping[Part, int]
    choices: tuple[int, ...]
    diagonal: tb.Vector
    heaviest: float
    least_slack: float
    most_slack: float

    @classmethod
    def of(cls, common: Terms, factors: Sequence[Terms]) -> Extent:
        offsets: set[int] = set()
        lowest = most = weight = np.zeros(1)
        for terms in (common, *factors):
            for part, array in terms.items():
                if part == "slack":
                    lowest = lowest + _over_choices(np.minimum, array)
                    most = most + _over_choices(np.maximum, np.abs(array))
                elif isinstance(part, int):
                    weight = weight + _over_choices(np.maximum, array)
                    offsets.add(part)
        diagonal = most + weight
        heaviest = largest(diagonal) or 1.0
        if not least(diagonal):
            diagonal[diagonal == 0] = heaviest
        parts: list[Part] = [*sorted(offsets), "slack", "rhs", "coefficient"]
        return cls(
            offsets=tuple(sorted(offsets)),
            lines={part: line for line, part in enumerate(parts)},
            choices=tuple([max(map(len, terms.values())) for terms in factors]),
            diagonal=diagonal,
            heaviest=heaviest,
            least_slack=least(lowest),
            most_slack=largest(most),
        )


def _over_choices(extreme: np.ufunc, array: tb.Vector) -> tb.Vector:
    line: tb.Vector = array[0] if len(array) == 1 else extreme.reduce(array)
    return line


def pick(array: tb.Vector, choice: Indices) -> tb.Vector:
    """`array[choice[i], i]` for each node i, where either axis may have length 1."""
    count, width = array.shape
    if count == 1:
        return array[0, :]
    if width == 1:
        return array.take(choice)
    places = np.arange(width)
    places += choice * width
    return array.take(places)
