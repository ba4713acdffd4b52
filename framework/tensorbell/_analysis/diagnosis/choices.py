"""What a diagnosis examines: every row that any state may choose."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import chain

import numpy as np
from attrs import evolve, field, frozen

from tensorbell._algebra.equation import Equation, Power
from tensorbell._algebra.graph import Graph
from tensorbell._algebra.sparse import SparseTensor, entries_of
from tensorbell._base.arrays import Indices, Mask, Vector, require_memory
from tensorbell._base.errors import InputError
from tensorbell._plugins.registry import Registry
from tensorbell._protocols import Finite, PolicySet
from tensorbell._protocols.outline import Outline, Outlined
from tensorbell._protocols.solution import Finding
from tensorbell._run.assembly import scheme_of
from tensorbell._run.problem import Problem
from tensorbell._run.solve import as_problem


@frozen(eq=False, slots=False)
class Choices:
    """Row r of `tensor` is a choice of `states[r]`, in the order of the states.

    `is_monotone` tells that any lower-order terms are of the paper's kind: nonnegative tensors.
    """

    tensor: SparseTensor
    states: Indices
    rhs: Vector | None = None
    lower_order: bool = False
    is_monotone: bool = True
    findings: Mapping[str, Finding] = field(factory=dict)

    @classmethod
    def of(cls, subject: object, registry: Registry) -> Choices:
        if isinstance(subject, Problem) or hasattr(subject, "discretization"):
            problem = as_problem(subject)
            return cls._of_policies(scheme_of(problem, registry).pose(problem.model))
        tensor = SparseTensor.of(subject)
        require_memory(160.0 * tensor.size, f"A tensor of {tensor.size:,} rows", "Check its size.")
        return cls(tensor, np.arange(tensor.size))

    @classmethod
    def _of_policies(cls, policies: PolicySet) -> Choices:
        outline = Outline(policies, (), {})
        if isinstance(policies, Outlined):
            outline = policies.outline()
        alternatives = ((equation, np.isfinite(equation.rhs)) for equation in outline.alternatives)
        tensors, states, sides, lower, is_monotone = [], [], [], False, True
        for given, is_offered in chain(_listed(outline.policies), alternatives):
            equation = _polynomial(given)
            terms = [term for term in equation.lower_order if not isinstance(term, Power)]
            listed = [entries_of(term) for term in terms]
            is_open = is_offered & np.isfinite(equation.rhs)
            for term in listed:
                is_open &= np.isfinite(term.row_sums())
                is_monotone &= bool(term.values.min(initial=0, where=is_open[term.indices[0]]) >= 0)
            is_monotone &= len(terms) == len(equation.lower_order)
            lower |= any(np.isfinite(term.values).any() for term in listed)
            states.append(rows := np.flatnonzero(is_open))
            tensors.append(entries_of(equation.tensor).take(rows))
            sides.append(equation.rhs[rows])
        owners = np.concatenate(states)
        order = np.argsort(owners, kind="stable")
        tensor, rhs = SparseTensor.stack(tensors).take(order), np.concatenate(sides)[order]
        return cls(tensor, owners[order], rhs, lower, is_monotone, outline.findings)

    @cached_property
    def _split(self) -> tuple[Vector, SparseTensor]:
        return self.tensor.split(self.states)

    @property
    def diagonal(self) -> Vector:
        return self._split[0]

    @property
    def coupling(self) -> SparseTensor:
        """The entries off the diagonal."""
        return self._split[1]

    @cached_property
    def starts(self) -> Indices:
        return np.searchsorted(self.states, np.arange(self.tensor.size + 1))

    def having(self, rows: Mask) -> Mask:
        """The states that have one of these rows."""
        return np.bincount(self.states[rows], minlength=self.tensor.size) > 0

    def policy_of(self, rows: Mask) -> Indices:
        """Each state's first choice among `rows`; its first of all, if it has none there."""
        policy, listed = np.zeros(self.tensor.size, np.intp), np.flatnonzero(rows)[::-1]
        policy[self.states[listed]] = listed - self.starts[self.states[listed]]
        return policy

    def under(self, policy: Indices) -> Choices:
        policy = np.asarray(policy)
        if (
            policy.shape != (self.tensor.size,)
            or policy.dtype.kind not in "iu"
            or not ((policy >= 0) & (policy < np.diff(self.starts))).all()
        ):
            raise InputError(
                "A policy needs one choice for each state, counted from 0 among its own."
            )
        rows = self.starts[:-1] + policy.astype(np.intp)
        rhs = None if self.rhs is None else self.rhs[rows]
        tensor = self.tensor.take(rows)
        return evolve(self, tensor=tensor, states=np.arange(len(rows)), rhs=rhs, findings={})

    def common_graph(self) -> Graph:
        """The edges that every choice of their state has."""
        rows, columns = self.coupling.representation().nonzero()
        size = self.tensor.size
        votes = Graph((np.ones(len(rows)), (self.states[rows], columns)), (size, size))
        votes.data = 1.0 * (votes.data == np.repeat(np.diff(self.starts), np.diff(votes.indptr)))
        votes.eliminate_zeros()
        return votes


def _listed(policies: PolicySet) -> Iterator[tuple[Equation, Mask]]:
    """Rows are decoupled, so the k-th choices make one policy, in the states that have so many."""
    if not isinstance(policies, Finite):
        raise InputError(
            "The choices of this model cannot be listed, as those of a continuous control "
            "cannot, and a diagnosis goes through them all. List some, for instance by giving "
            "each control `points`, or diagnose one policy's tensor: "
            "diagnose(policies.equation(policy).tensor)."
        )
    first, counts = policies.first(), policies.counts()
    shape = len(first), -1
    radices = counts.reshape(shape) if counts.size else np.ones((len(first), 1), np.intp)
    totals = radices.prod(axis=1, dtype=np.float64)
    need = 400 * float(totals.sum())
    require_memory(need, "Listing every choice", "Use fewer states or controls.")
    places = np.cumprod(radices, axis=1) // radices
    for number in range(int(totals.max())):
        policy = (number // places % radices)[:, : counts.size // len(first)]
        policy = policy.reshape(first.shape).astype(first.dtype)
        yield policies.equation(policy), number < totals


def _polynomial(equation: Equation) -> Equation:
    """The paper's form, if there is one. If not, the matrix beside the power has the same graph."""
    with suppress(InputError):
        return equation.polynomial()
    return equation
