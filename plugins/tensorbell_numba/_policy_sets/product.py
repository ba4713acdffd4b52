"""`ControlProduct`, with each pass over the grid fused into one compiled loop."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import UNDERFLOW, Indices, largest
from tensorbell_numba._base.compile import in_threads
from tensorbell_numba._base.marks import CompiledStencil
from tensorbell_numba._policy_sets.equation import FusedEquation
from tensorbell_numba._policy_sets.product_assembly import assemble
from tensorbell_numba._policy_sets.product_data import (
    COEFFICIENT,
    ROW_SUM,
    SOURCE,
    WEIGHTS,
    pack_terms,
    prescribed_rows,
    structure_of,
)
from tensorbell_numba._policy_sets.product_improvement import improve
from tensorbell_tensors import ControlProduct


class CompiledProduct:
    """The policy set of `product`, with compiled assembly and policy improvement."""

    def __init__(self, product: ControlProduct) -> None:
        self.product = product
        self.sense = product.sense
        # As plain tuples, which Numba dispatches on several times faster than named ones.
        self._terms = tuple(pack_terms(product))
        self._prescribed = tuple(prescribed_rows(product))
        self._structure = tuple(structure_of(product))
        extent = product.extent
        self._improvement_work = product.size * (len(extent.lines) + sum(extent.choices))

    def counts(self) -> Indices:
        """As `ControlProduct.counts`."""
        return self.product.counts()

    def first(self) -> tb.Policy:
        """As `ControlProduct.first`."""
        greedy = self.best(np.ones(self.product.size), self.product.blank())
        return self.product.ending(greedy.policy)

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        """As `ControlProduct.bracket`."""
        return self.product.bracket(value, best)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        """As `ControlProduct.equation`."""
        product = self.product
        rows = np.empty((len(product.extent.lines), product.size))
        choices = np.ascontiguousarray(policy.T)
        in_threads(assemble, product.size, rows.size, self._terms, self._prescribed, choices, rows)
        stencil = CompiledStencil(product.extent.offsets, rows[WEIGHTS], rows[ROW_SUM])
        if product.exponent is None:
            return FusedEquation(stencil, rows[SOURCE])
        power = tb.Power(rows[COEFFICIENT], product.exponent)
        return FusedEquation(stencil, rows[SOURCE], (power,))

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        """As `ControlProduct.best`."""
        improved = policy.copy("F")
        residual = np.empty(len(value))
        floor = max(largest(value), UNDERFLOW) if self.product.in_norm else UNDERFLOW
        in_threads(
            improve,
            len(value),
            self._improvement_work,
            self._terms,
            self._prescribed,
            self._structure,
            value,
            floor,
            improved.T,
            residual,
        )
        return tb.Best(improved, residual)
