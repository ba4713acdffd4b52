"""What a diagnosis examines: every row that any state may choose."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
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
from tensorbell._protocols import Finite, PolicySet
from tensorbell._protocols.outline import Outline, Outlined
from tensorbell._protocols.results.solution import Finding

_Term = SparseTensor | Power
_BYTES_PER_ROW = 400.0


@frozen(eq=False, slots=False)
class Choices:
    """Row r of `tensor` is a choice of `states[r]`, in the order of the states.

    Attributes
    ----------
    rhs, terms
        The right side and the lower-order terms, with the same rows.
    numbers
        Each row's place in the listing of its state's choices, the forbidden ones included.
    is_multiplied_out
        Whether the rows are those of a matrix, each times a power of its own state.
    """

    tensor: SparseTensor
    states: Indices
    numbers: Indices
    rhs: Vector | None = None
    terms: tuple[_Term, ...] = ()
    is_multiplied_out: bool = False
    findings: Mapping[str, Finding] = field(factory=dict)

    @classmethod
    def of_tensor(cls, tensor: SparseTensor) -> Choices:
        return cls(tensor, np.arange(tensor.size), np.zeros(tensor.size, np.intp))

    @classmethod
    def of_policies(cls, policies: PolicySet) -> Choices:
        outline = Outline(policies, (), {})
        if isinstance(policies, Outlined):
            outline = policies.outline()
        alternatives = ((equation, np.isfinite(equation.rhs)) for equation in outline.alternatives)
        listed = chain(_listed(outline.policies), alternatives)
        parts = [cls._of_rows(equation, is_offered) for equation, is_offered in listed]
        states = np.concatenate([part.states for part in parts])
        whole = cls(
            SparseTensor.stack([part.tensor for part in parts]),
            states,
            np.repeat(np.arange(len(parts)), [len(part.states) for part in parts]),
            np.concatenate([part.rhs for part in parts if part.rhs is not None]),
            _stacked_terms(parts),
            any(part.is_multiplied_out for part in parts),
        )
        return evolve(whole.taking(np.argsort(states, kind="stable")), findings=outline.findings)

    @classmethod
    def of_equation(cls, equation: Equation) -> Choices:
        size = len(equation.rhs)
        choices = cls._of_rows(equation, np.ones(size, np.bool_))
        if len(choices.states) < size:
            state = np.setdiff1d(np.arange(size), choices.states)[0]
            raise InputError(f"The policy's choice in row {state} is forbidden. Give an open one.")
        return choices

    @staticmethod
    def order_of(equation: Equation) -> int:
        """The order of its rows when listed. An equation without entries is refused."""
        return entries_of(_polynomial(equation).tensor).order

    @classmethod
    def _of_rows(cls, given: Equation, is_offered: Mask) -> Choices:
        """The offered rows of an equation, without those that an infinite reward forbids."""
        equation = _polynomial(given)
        tensor = entries_of(equation.tensor)
        terms = [
            term if isinstance(term, Power) else entries_of(term) for term in equation.lower_order
        ]
        is_open = is_offered & np.isfinite(equation.rhs)
        for term in terms:
            if isinstance(term, SparseTensor):
                is_open &= np.isfinite(term.row_sums())
        is_multiplied_out = tensor.order > given.tensor.order
        states = np.arange(tensor.size)
        numbers = np.zeros_like(states)
        whole = cls(tensor, states, numbers, equation.rhs, tuple(terms), is_multiplied_out)
        return whole.taking(np.flatnonzero(is_open))

    @property
    def has_lower_order(self) -> bool:
        """Whether there are lower-order tensors."""
        return any(isinstance(term, SparseTensor) and len(term.values) for term in self.terms)

    @property
    def is_monotone(self) -> bool:
        """Whether any lower-order terms are of the paper's kind: nonnegative tensors."""
        return all(
            isinstance(term, SparseTensor) and term.values.min(initial=0) >= 0
            for term in self.terms
        )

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

    def preferring(self, rows: Mask) -> Indices:
        """Each state's first row among `rows`; its first of all, if it has none there."""
        chosen = self.starts[:-1].copy()
        listed = np.flatnonzero(rows)[::-1]
        chosen[self.states[listed]] = listed
        return chosen

    def rows_at(self, places: object) -> Indices:
        """The rows that are at these places among those of their states."""
        given = np.asarray(places)
        if (
            given.shape != (self.tensor.size,)
            or given.dtype.kind not in "iu"
            or not ((given >= 0) & (given < np.diff(self.starts))).all()
        ):
            raise InputError(
                "A policy needs one choice for each state, counted from 0 among its own."
            )
        return self.starts[:-1] + given.astype(np.intp)

    def taking(self, rows: Indices) -> Choices:
        """Only these rows."""
        return Choices(
            self.tensor.take(rows),
            self.states[rows],
            self.numbers[rows],
            None if self.rhs is None else self.rhs[rows],
            tuple(_take(term, rows) for term in self.terms),
            self.is_multiplied_out,
        )

    def with_unit_rows(self, rows: Indices) -> Choices:
        """The same equations, with these rows divided by their diagonal entries."""
        if self.rhs is None or not len(rows):
            return self
        divisors = np.ones(self.tensor.height)
        divisors[rows] = self.diagonal[rows]
        tensor = evolve(self.tensor, values=self.tensor.values / divisors[self.tensor.indices[0]])
        return evolve(self, tensor=tensor, rhs=self.rhs / divisors)

    def paper_tensor(self) -> SparseTensor:
        """The tensor with each entry once. One that was multiplied out is made semi-symmetric."""
        tensor = self.tensor.merged()
        if not self.is_multiplied_out:
            return tensor
        # The entry (i, i, ..., i, j) is shared evenly among the places that j can take.
        diagonal, coupling = tensor.split()
        degree = tensor.order - 1
        indices = [np.tile(np.arange(tensor.size), (tensor.order, 1))]
        for shift in range(degree):
            indices += [np.vstack([coupling.indices[:1], np.roll(coupling.indices[1:], shift, 0)])]
        values = np.append(diagonal, np.tile(coupling.values / degree, degree))
        return SparseTensor.from_entries(np.hstack(indices), values, tensor.size).merged()

    def common_graph(self) -> Graph:
        """The edges that every choice of their state has."""
        rows, columns = self.coupling.representation().nonzero()
        size = self.tensor.size
        votes = Graph((np.ones(len(rows)), (self.states[rows], columns)), (size, size))
        voters = np.repeat(np.diff(self.starts), np.diff(votes.indptr))
        votes.data = (votes.data == voters).astype(np.float64)
        votes.eliminate_zeros()
        return votes


def _listed(policies: PolicySet) -> Iterator[tuple[Equation, Mask]]:
    """Rows are decoupled, so the k-th choices make one policy, in the states that have so many."""
    if not isinstance(policies, Finite):
        raise InputError(
            "The choices of this model cannot be listed, as those of a continuous control "
            "cannot, and a diagnosis goes through them all. List some, for instance by giving "
            "each control `points`, or examine one policy in Python: "
            "diagnose(model).under(solution.policy)."
        )
    first = policies.first()
    counts = policies.counts()
    # A state's k-th choice is k in a mixed radix, with a digit for each column of the policy.
    columns = counts.size // len(first)
    radices = counts.reshape(len(first), columns)
    totals = radices.prod(axis=1, dtype=np.float64)
    need = _BYTES_PER_ROW * float(totals.sum())
    require_memory(need, "Listing every choice", "Use fewer states or controls.")
    places = np.cumprod(radices, axis=1) // radices
    for number in range(int(totals.max())):
        digits = number // places % radices
        policy = digits.reshape(first.shape).astype(first.dtype)
        yield policies.equation(policy), number < totals


def _polynomial(equation: Equation) -> Equation:
    """The paper's form, if there is one. If not, the matrix beside the power has the same graph."""
    with suppress(InputError):
        return equation.polynomial()
    return equation


def _take(term: _Term, rows: Indices) -> _Term:
    if isinstance(term, Power):
        return evolve(term, coefficient=term.coefficient[rows])
    return term.take(rows)


def _stacked_terms(parts: Sequence[Choices]) -> tuple[_Term, ...]:
    """The lower-order terms of the parts, one below another, with zeros where a part lacks one."""
    by_kind: dict[tuple[int, type, float], dict[int, _Term]] = {}
    for number, part in enumerate(parts):
        for place, term in enumerate(part.terms):
            by_kind.setdefault((place, type(term), term.order), {})[number] = term
    starts = np.cumsum([0] + [len(part.states) for part in parts])
    return tuple(_stacked(terms, starts) for terms in by_kind.values())


def _stacked(terms: Mapping[int, _Term], starts: Indices) -> _Term:
    """Terms of one kind, each from the row at which its part starts."""
    coefficients = np.zeros(starts[-1])
    indices = []
    values = []
    for number, term in terms.items():
        if isinstance(term, Power):
            coefficients[starts[number] : starts[number + 1]] = term.coefficient
        else:
            indices.append(np.vstack([term.indices[:1] + starts[number], term.indices[1:]]))
            values.append(term.values)
    if isinstance(term, Power):
        return Power(coefficients, term.exponent)
    return SparseTensor(np.hstack(indices), np.concatenate(values), term.size, int(starts[-1]))
