"""Each verdict on a tensor or a problem, with evidence that can be checked."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
from attrs import evolve, field, frozen
from scipy import sparse

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.graph import components, graph_of, peel, walks
from tensorbell._algebra.m_tensors.spectrum import Eigenvalue, eigenvalue_sign
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._analysis.diagnosis import evidence
from tensorbell._analysis.diagnosis.choices import Choices
from tensorbell._analysis.diagnosis.eigenproblem import Eigenproblem
from tensorbell._analysis.diagnosis.irreducible import closed_set
from tensorbell._analysis.diagnosis.subjects import Subject
from tensorbell._base.arrays import Indices, Mask, Vector
from tensorbell._base.errors import InputError
from tensorbell._plugins.linear_systems import LinearSystems
from tensorbell._plugins.registry import Registry
from tensorbell._protocols.results.solution import Finding


@frozen(eq=False, slots=False, repr=False)
class Verdicts:
    """The facts of a `Diagnosis`, without its report and picture."""

    _subject: Subject
    _rtol: float
    _registry: Registry = field(repr=False)

    @property
    def order(self) -> int:
        """m, the order of the tensor."""
        return self._subject.order

    @property
    def size(self) -> int:
        """n, the number of states."""
        return self._subject.size

    @property
    def has_choices(self) -> bool:
        """Whether any state has several rows to choose from."""
        return self._subject.has_choices

    @property
    def findings(self) -> Mapping[str, Finding]:
        """What the model adds in its own terms, such as a `cycle` of impulses."""
        return self._choices.findings

    @property
    def notes(self) -> tuple[str, ...]:
        """What is examined, where that is not the whole problem, as with a horizon."""
        return self._subject.notes

    def under(self, policy: object) -> Self:
        """The diagnosis of one policy.

        Parameters
        ----------
        policy : array_like, mapping or Solution
            A solution's `policy` as it is, the solution itself, or `failing_policy`. A mapping
            is read as `evaluate` reads it.

        Raises
        ------
        InputError
            If the policy does not fit the problem, or takes an action that is not open.
        """
        return evolve(self, subject=self._subject.under(policy))

    @cached_property
    def tensor(self) -> SparseTensor:
        """The paper's A(P), of a single tensor or policy. See `equation`."""
        self._require_single("A list of entries")
        return self._as_written.paper_tensor()

    @cached_property
    def equation(self) -> Equation:
        """The equation of one policy, as the paper writes it.

        A diffusion's row with a negative integer power, such as effort under `OD`, is multiplied
        out to a tensor that is symmetric in all indices but the first. A Dirichlet row has the
        diagonal entry 1.

        Raises
        ------
        InputError
            If there are several policies, or the subject is a tensor without a right side.
        """
        tensor = self.tensor
        rhs = self._as_written.rhs
        if rhs is None:
            raise InputError("A bare tensor has no right side. Read `tensor`, or diagnose a model.")
        return Equation(tensor, rhs, self._choices.terms)

    # Signs and dominance, in linear time.

    @property
    def z_tensor(self) -> bool:
        """No entry off the diagonal is positive."""
        return self._subject.is_z_tensor

    @property
    def nonnegative(self) -> bool:
        """No entry is negative."""
        return self._subject.is_nonnegative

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
        return None if self.wcdd else self._subject.numbers_of(self._failing_rows)

    @cached_property
    def null_vector(self) -> Vector | None:
        """The x ≠ 0 with `A x^(m-1) = 0` of the paper's Theorem 1, where that theorem gives one."""
        if not self._is_covered or self.wcdd:
            return None
        tensor = self._choices.tensor.take(self._failing_rows)
        return evidence.null_vector(tensor, self.trapped_rows, 1.0, self._registry)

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
        first = self._choices.taking(self._choices.starts[:-1])
        return False if components(graph_of(first.coupling)).any() else None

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

    @property
    def min_eigenvalue(self) -> Eigenvalue | None:
        """That of a single Z-tensor, with bounds."""
        return self._eigenproblem.min_eigenvalue

    @property
    def spectral_radius(self) -> Eigenvalue | None:
        """That of a single nonnegative tensor, with bounds."""
        return self._eigenproblem.spectral_radius

    @property
    def eigenvector(self) -> Vector | None:
        """An x ≥ 0 with `A x^(m-1) = λ x^[m-1]`, scaled to a largest entry of 1.

        λ is the `spectral_radius` if there is one, which makes x the Perron vector, and otherwise
        the `min_eigenvalue`. It is None if there is neither, or no vector passed the check.
        """
        return self._eigenproblem.eigenvector.vector

    @property
    def eigenvector_is_unique(self) -> bool | None:
        """Every nonnegative eigenvector of that eigenvalue is a multiple of `eigenvector`."""
        return self._eigenproblem.eigenvector.is_unique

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
        is_simple = self.order == 2 or not (self.has_choices and choices.has_lower_order)
        return bool(self.strong_m) and is_simple and choices.is_monotone

    @property
    def uniqueness(self) -> bool:
        """Whether they give at most one positive solution; for order 2, at most one at all."""
        choices = self._choices
        is_positive = (
            choices.rhs is None
            or choices.rhs.min() > 0
            or (self.order == 2 and not choices.has_lower_order)
        )
        return bool(self.strong_m) and is_positive and choices.is_monotone

    @property
    def _choices(self) -> Choices:
        return self._subject.choices

    @cached_property
    def _as_written(self) -> Choices:
        return self._choices.with_unit_rows(self._subject.fixed)

    @cached_property
    def _eigenproblem(self) -> Eigenproblem:
        return Eigenproblem(self._subject, self._registry)

    @property
    def _failing_rows(self) -> Indices:
        failing = self._trapping if len(self.trapped_rows) else self._slack < 0
        return self._choices.preferring(failing)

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
