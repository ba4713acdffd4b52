"""What defines a `ControlProduct`, and the equation of one of its policies."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import field, frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_tensors._policy_sets.product.moves import Moves
from tensorbell_tensors._policy_sets.product.terms import (
    COEFFICIENT,
    ROW_SUM,
    SOURCE,
    WEIGHTS,
    Extent,
    SplitTerms,
    Terms,
    pick,
)

STOPS = -1
"""The column of a policy that is 1 where the node stops, in a product that has `stopping`."""


class Settled(NamedTuple):
    """What the graph of a product has shown of its nodes.

    Attributes
    ----------
    infinite : ndarray of bool
        Those whose value is infinitely bad. They are fixed at 0, and no other leads to them.
    stops : ndarray of bool
        Those that must stop. They are fixed at their payoff.
    undecided : ndarray of bool
        Those that lie on a loop with no way out, which has gains: only its mean reward can tell.
    """

    infinite: Mask
    stops: Mask
    undecided: Mask


@frozen(eq=False, slots=False)
class ProductData:
    """The fields of a `ControlProduct`, which documents them. Its algorithms need only these."""

    size: int
    common: Terms
    factors: Sequence[Terms]
    fixed: Indices
    fixed_values: tb.Vector
    stopping: tb.Vector | None = None
    exponent: float | None = None
    sense: tb.Sense = "max"
    extent: Extent = field(repr=False)
    in_norm: bool = False
    settled: Settled | None = None

    @extent.default
    def _measure(self) -> Extent:
        return Extent.of(self.common, self.factors)

    @cached_property
    def is_free(self) -> Mask:
        """The nodes that are not fixed."""
        is_free = np.empty(self.size, np.bool_)
        is_free.fill(True)
        is_free[self.fixed] = False
        return is_free

    @cached_property
    def split_factors(self) -> list[SplitTerms]:
        """Each factor in the form that assembly and policy improvement read."""
        extent = self.extent
        factors = zip(self.factors, extent.choices, strict=True)
        return [SplitTerms.of(terms, choices, extent.lines) for terms, choices in factors]


def assemble(product: ProductData, policy: tb.Policy) -> tb.Equation:
    """The equation of one policy. Its tensor is a `Stencil`, or with `Moves` a `WideStencil`."""
    extent = product.extent
    rows = _continuation_rows(product, policy)
    row_sum = rows[ROW_SUM]
    source = rows[SOURCE]

    # A row that prescribes a value is `scale * (u - value)`. With the scale of the other rows,
    # its residual can be compared with theirs.
    if product.stopping is not None:
        stops = policy[:, STOPS].astype(np.bool_)
        np.copyto(rows, 0.0, where=stops)
        np.copyto(row_sum, extent.diagonal, where=stops)
        np.multiply(extent.diagonal, product.stopping, out=source, where=stops)
    rows.T[product.fixed] = 0
    row_sum[product.fixed] = extent.heaviest
    source[product.fixed] = extent.heaviest * product.fixed_values

    band = tb.Stencil(extent.offsets, rows[WEIGHTS], row_sum)
    stencil = band if extent.is_banded else tb.WideStencil(band, _links(product, policy))
    if product.exponent is None:
        return tb.Equation(stencil, source)
    return tb.Equation(stencil, source, (tb.Power(rows[COEFFICIENT], product.exponent),))


def _continuation_rows(product: ProductData, policy: tb.Policy) -> tb.Vector:
    """The policy's rows as if no node stopped or were fixed, with a line for each part."""
    lines = product.extent.lines
    rows = np.zeros((len(lines), product.size))
    for part, array in product.common.items():
        if part in lines:
            rows[lines[part]] = array
    for column, (uniform, span, varying) in enumerate(product.split_factors):
        choice = policy[:, column].astype(np.intp)
        spanned = rows[span]  # a view: `rows[span] +=` would copy it back as well
        spanned += uniform.T.take(choice, axis=1)
        for line, array in varying:
            row = rows[line]
            row += pick(array, choice)
    return rows


def _links(product: ProductData, policy: tb.Policy) -> sparse.csr_array:
    """The weights of the policy's `Moves`. Nodes that stop or are fixed have none."""
    continues = np.ones(product.size)
    if product.stopping is not None:
        continues[policy[:, STOPS] != 0] = 0
    continues[product.fixed] = 0
    choices = [np.zeros(product.size, np.intp), *policy.T.astype(np.intp)]
    links = [
        part.chosen(choice, continues * pick(rate, choice))
        for terms, choice in zip((product.common, *product.factors), choices, strict=False)
        for part, rate in terms.items()
        if isinstance(part, Moves)
    ]
    return sum(links[1:], links[0])
