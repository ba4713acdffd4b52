"""Each verdict on a tensor or a problem, with evidence that can be checked."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
from attrs import evolve, field, frozen
from scipy import sparse

from tensorbell._algebra.graph import components, graph_of, peel, walks
from tensorbell._algebra.spectrum import Eigenvalue, eigenvalue_sign, least_eigenvalue
from tensorbell._analysis.diagnosis import evidence
from tensorbell._analysis.diagnosis.choices import Choices
from tensorbell._analysis.diagnosis.irreducible import closed_set
from tensorbell._base.arrays import Indices, Mask, Vector
from tensorbell._base.errors import InputError
from tensorbell._plugins.linear_systems import LinearSystems
from tensorbell._plugins.registry import Registry
from tensorbell._protocols.solution import Finding


@frozen(eq=False, slots=False, repr=False)
class Verdicts:
    """The facts of a `Diagnosis`, without its report and picture."""

    _choices: Choices
    _rtol: float
    _registry: Registry = field(repr=False)

    @property
    def order(self) -> int:
        """m, the order of the tensor."""
        return self._choices.tensor.order

    @property
    def size(self) -> int:
        """n, the number of states."""
        return self._choices.tensor.size

    @property
    def has_choices(self) -> bool:
        """Whether any state has several rows to choose from."""
        return len(self._choices.states) > self.size

    @property
    def findings(self) -> Mapping[str, Finding]:
        """What the model adds in its own terms, such as a `cycle` of impulses."""
        return self._choices.findings

    def under(self, policy: Indices) -> Self:
        """The diagnosis of one policy.

        Parameters
        ----------
        policy : ndarray of int
            Each state's choice, counted from 0.
        """
        return evolve(self, choices=self._choices.under(policy))

    # Signs and dominance, in linear time.

    @property
    def z_tensor(self) -> bool:
        """No entry off the diagonal is positive."""
        return bool(self._choices.coupling.values.max(initial=0) <= 0)

    @property
    def nonnegative(self) -> bool:
        """No entry is negative."""
        choices = self._choices
        return bool(min(choices.coupling.values.min(initial=0), choices.diagonal.min()) >= 0)

    @cached_property
    def strict_rows(self) -> Indices:
        """The paper's J(A): the rows that are strictly dominant."""
        return np.flatnonzero(~self._choices.having(self._slack <= 0))

    @cached_property
    def undominated_rows(self) -> Indices:
        """The rows that are not even weakly dominant."""
        return np.flatnonzero(self._choices.having(self._slack < 0))

    @property
    def sdd(self) -> bool:
        """Every row is strictly diagonally dominant."""
        return len(self.strict_rows) == self.size

    @property
    def wdd(self) -> bool:
        """Every row is weakly diagonally dominant."""
        return not len(self.undominated_rows)

    @property
    def wcdd(self) -> bool:
        """Weakly dominant, with a walk from every row to a strict one."""
        return self.wdd and not len(self.trapped_rows)

    @cached_property
    def trapped_rows(self) -> Indices:
        """The rows with no walk to a strict one; with choices, under `failing_policy`."""
        return np.flatnonzero(self._choices.having(self._trapping))

    def walk(self, row: int) -> list[int] | None:
        """A shortest walk from `row` to a strict row, if there is one. For a single tensor.

        Parameters
        ----------
        row : int
            Where the walk starts.
        """
        self._require_single("A walk")
        following = self._following
        if not 0 <= row < self.size:
            raise InputError(f"There is no row {row}. They run from 0 to {self.size - 1}.")
        path = [row]
        while 0 <= following[path[-1]] != path[-1]:
            path.append(int(following[path[-1]]))
        return path if following[row] >= 0 else None

    @cached_property
    def failing_policy(self) -> Indices | None:
        """A policy whose tensor is not w.c.d.d., if there is one."""
        if self.wcdd:
            return None
        failing = self._trapping if len(self.trapped_rows) else self._slack < 0
        return self._choices.policy_of(failing)

    @cached_property
    def null_vector(self) -> Vector | None:
        """The x ≠ 0 with `A x^(m-1) = 0` of the paper's Theorem 1, where that theorem gives one."""
        if not self._is_covered or self.failing_policy is None:
            return None
        tensor = self._choices.under(self.failing_policy).tensor
        return evidence.null_vector(tensor, self.trapped_rows, self._registry)

    # The graph.

    @cached_property
    def representation(self) -> sparse.csr_array[np.float64]:
        """The paper's R(|A|); with choices, summed over them."""
        listed = self._choices.tensor.merged()
        listed.indices[0] = self._choices.states[listed.indices[0]]
        return evolve(listed, height=self.size).representation()

    @cached_property
    def graph(self) -> sparse.csr_array[np.bool_]:
        """The directed graph: True at (i, j) if an entry of row i involves j."""
        return self.representation.astype(np.bool_)

    @cached_property
    def weakly_irreducible(self) -> bool | None:
        """The graph is strongly connected."""
        if not self.has_choices:
            return not components(graph_of(self._choices.coupling)).any()
        if not components(self._choices.common_graph()).any():
            return True
        return None if self.under(np.zeros(self.size, np.intp)).weakly_irreducible else False

    @cached_property
    def reducing_rows(self) -> Indices | None:
        """Rows with no entry whose other indices all lie outside them; None if there are none.

        It takes a closure from up to every vertex: at worst n times the number of entries.
        """
        self._require_single("Irreducibility")
        closed = closed_set(self._choices.coupling)
        return None if closed is None else np.flatnonzero(~closed)

    @property
    def irreducible(self) -> bool | None:
        """In the strong sense. See `reducing_rows` for the cost."""
        if not self.weakly_irreducible or self.order == 2:
            return self.weakly_irreducible
        return None if self.has_choices else self.reducing_rows is None

    @property
    def weakly_irreducibly_dominant(self) -> bool | None:
        """Weakly dominant and weakly irreducible, with a strict row."""
        return self.wdd and len(self.strict_rows) > 0 and self.weakly_irreducible

    @property
    def irreducibly_dominant(self) -> bool | None:
        """Weakly dominant and irreducible, with a strict row."""
        return self.weakly_irreducibly_dominant and self.irreducible

    # The spectrum.

    @cached_property
    def min_eigenvalue(self) -> Eigenvalue | None:
        """That of a single Z-tensor, with bounds."""
        is_defined = self.z_tensor and not self.has_choices
        return least_eigenvalue(self._choices.tensor, self._linear()) if is_defined else None

    @cached_property
    def spectral_radius(self) -> Eigenvalue | None:
        """That of a single nonnegative tensor, with bounds."""
        if not self.nonnegative or self.has_choices:
            return None
        tensor = self._choices.tensor
        least = least_eigenvalue(evolve(tensor, values=-tensor.values), self._linear())
        return evolve(least, lower=0.0 - least.upper, upper=0.0 - least.lower)

    @property
    def m_tensor(self) -> bool | None:
        """A Z-tensor whose least eigenvalue is not negative."""
        if self._is_covered or not self.z_tensor:
            return self.z_tensor
        if self.strong_m:
            return True
        if self._sign is not None and self._sign.upper < 0:
            return False
        if self._sign is None or self.has_choices:
            return evidence.is_m_tensor(self._choices, self._linear())
        return True if self._sign.lower >= -2 * self._sign.rounding else None

    @property
    def strong_m(self) -> bool | None:
        """A Z-tensor whose least eigenvalue is positive."""
        if not self.z_tensor or (self._is_covered and not self.wcdd):
            return False
        if self._is_covered and evidence.is_firmly_chained(self._choices, self._slack, self._rtol):
            return True
        sign = self._sign
        if sign is not None and sign.lower <= 0 and sign.upper <= sign.rounding:
            return False
        if sign is not None and sign.lower > 0 and not self.has_choices:
            return True
        return self._positivity.is_proved or None

    @cached_property
    def positive_vector(self) -> Vector | None:
        """A z > 0 with `A z^(m-1) > 0`, which proves a strong M-tensor; None if none was found."""
        return self._positivity.vector if self.strong_m else None

    @property
    def existence(self) -> bool:
        """Whether the paper's results give a solution; for a bare tensor, for every positive b."""
        choices = self._choices
        if choices.rhs is not None and choices.rhs.min() < 0 and self.order > 2:
            return False
        # In the units of a z that serves every policy, all are strictly dominant.
        is_simple = self.order == 2 or not (self.has_choices and choices.lower_order)
        return bool(self.strong_m) and is_simple and choices.is_monotone

    @property
    def uniqueness(self) -> bool:
        """Whether they give at most one positive solution; for order 2, at most one at all."""
        choices = self._choices
        is_positive = (
            choices.rhs is None
            or choices.rhs.min() > 0
            or (self.order == 2 and not choices.lower_order)
        )
        return bool(self.strong_m) and is_positive and choices.is_monotone

    @cached_property
    def _slack(self) -> Vector:
        return evidence.dominance(self._choices, self._rtol)

    @cached_property
    def _following(self) -> Indices:
        return walks(graph_of(self._choices.coupling), self._slack > 0)

    @cached_property
    def _trapping(self) -> Mask:
        """The choices that keep their state away from every strict row."""
        if not self.has_choices:
            return self._following < 0
        return peel(graph_of(self._choices.coupling), self._choices.states, self._slack <= 0)

    @property
    def _is_covered(self) -> bool:
        """The premise of Theorem 1."""
        return self.z_tensor and self.wdd and bool(self._choices.diagonal.min() >= 0)

    @cached_property
    def _sign(self) -> Eigenvalue | None:
        """The least eigenvalue's sign; with choices, that of a policy which seems to fail."""
        if self.has_choices:
            return self._positivity.least
        return eigenvalue_sign(self._choices.tensor, self._linear())

    @cached_property
    def _positivity(self) -> evidence.Positivity:
        return evidence.positivity(self._choices, self._linear())

    def _require_single(self, what: str) -> None:
        if self.has_choices:
            raise InputError(f"{what} belongs to one tensor. Pick a policy first: under(policy).")

    def _linear(self) -> LinearSystems:
        return LinearSystems(self._registry.linear_solvers)
