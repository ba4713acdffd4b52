"""A decision process's `ChoiceTable`, with compiled passes over the caller's own arrays."""

from functools import cached_property

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_numba._base.csr import csr_arrays
from tensorbell_numba._policy_sets.table_assembly import (
    moves_to_neighbours,
    row_sums_of,
    select,
    sparse_equation,
    tridiagonal_equation,
)
from tensorbell_numba._policy_sets.table_improvement import Improvement
from tensorbell_tensors import ChoiceTable, MarkovRows


class CompiledTable:
    """The policy set of `table`, whose tensor is `rows`, with compiled assembly and improvement."""

    def __init__(self, table: ChoiceTable, rows: MarkovRows) -> None:
        self.table = table
        self.sense = table.sense
        self._transitions = csr_arrays(rows.transitions)
        self._discount = rows.discount
        self._row_sums = row_sums_of(rows)
        self._improvement = Improvement(table, rows)

    def counts(self) -> Indices:
        """As `ChoiceTable.counts`."""
        return self.table.counts()

    def first(self) -> tb.Policy:
        """As `ChoiceTable.first`."""
        return self.table.first()

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        """As `ChoiceTable.bracket`."""
        return self.table.bracket(value, best)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        """As `ChoiceTable.equation`."""
        chain, rewards = select(
            self.table, self._transitions, self._discount, self._row_sums, policy
        )
        if self._is_discounted_birth_death:
            return tridiagonal_equation(chain, rewards)
        return sparse_equation(chain, rewards, is_dominant=self.table.slack > 0)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        """As `ChoiceTable.best`."""
        return self._improvement.best(value, policy)

    @cached_property
    def _is_discounted_birth_death(self) -> bool:
        """Whether every policy's matrix is tridiagonal and strictly dominant."""
        return self.table.slack > 0 and moves_to_neighbours(self._transitions, self.table.starts)
