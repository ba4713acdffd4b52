"""What can be diagnosed: listed rows, a dense array, or a model with its policies."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from tensorbell._algebra.foreign import dense_array, require_cubical
from tensorbell._algebra.m_tensors.dense_spectrum import dense_spectrum, diagonal_of
from tensorbell._algebra.m_tensors.spectrum import Spectrum, spectrum_of
from tensorbell._algebra.matrix import LinearSolve
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._analysis.diagnosis.choices import Choices
from tensorbell._base.arrays import Indices, Vector, require_memory
from tensorbell._base.errors import InputError
from tensorbell._plugins.registry import Registry
from tensorbell._protocols import Discretization, Finite, PolicySet, Restrictable, Solution
from tensorbell._protocols.given_policy import checked_policy
from tensorbell._protocols.outline import Outlined
from tensorbell._run.assembly import scheme_of
from tensorbell._run.problem import Problem
from tensorbell._run.solve import as_problem

_BYTES_PER_ROW = 160.0
_BYTES_PER_INDEX = 60.0  # in the copies of a listed entry that the verdicts hold at once
_FEW_ENTRIES = 10_000  # so small an array is listed at once


def subject_of(given: object, registry: Registry, discretization: object) -> Subject:
    if isinstance(given, Problem) or hasattr(given, "discretization"):
        problem = as_problem(given)
        return PosedModel(scheme_of(problem, registry, discretization), problem.model)
    if discretization is not None:
        raise InputError("A tensor has no discretization. Leave that out.")
    array = dense_array(given)
    if array is not None and array.size > _FEW_ENTRIES:
        return DenseArray(array)
    tensor = SparseTensor.of(given)
    what = f"A tensor of {tensor.size:,} rows"
    require_memory(_BYTES_PER_ROW * tensor.size, what, "Check its size.")
    return Listed(Choices.of_tensor(tensor))


class Subject:
    """Answers from the listed rows. A subclass lists them, and answers sooner where it can."""

    notes: tuple[str, ...] = ()
    fixed: Indices = np.empty(0, np.intp)
    """The rows that only fix a value, and whose scale the discretization chose freely."""

    def _list(self) -> Choices:
        raise NotImplementedError

    @cached_property
    def choices(self) -> Choices:
        return self._list()

    @property
    def order(self) -> int:
        return self.choices.tensor.order

    @property
    def size(self) -> int:
        return self.choices.tensor.size

    @property
    def has_choices(self) -> bool:
        return len(self.choices.states) > self.size

    @property
    def is_z_tensor(self) -> bool:
        return bool(self.choices.coupling.values.max(initial=0) <= 0)

    @property
    def is_nonnegative(self) -> bool:
        choices = self.choices
        return bool(min(choices.coupling.values.min(initial=0), choices.diagonal.min()) >= 0)

    def signed(self, sign: int) -> SparseTensor:
        """The tensor times `sign`."""
        tensor = self.choices.tensor
        return SparseTensor(tensor.indices, sign * tensor.values, tensor.size, tensor.height)

    def spectrum(self, sign: int, linear: LinearSolve) -> Spectrum:
        """That of the Z-tensor `signed(sign)`."""
        return spectrum_of(self.signed(sign), linear)

    def numbers_of(self, rows: Indices) -> Indices:
        """The policy that takes these rows, one for each state, as `under` reads it."""
        return rows - self.choices.starts[:-1]

    def under(self, policy: object) -> Subject:
        """Only the rows of one policy."""
        return Listed(self.choices.taking(self.choices.rows_at(policy)), self)


class Listed(Subject):
    """Rows that are listed already, which may be some of those of a `whole`."""

    def __init__(self, choices: Choices, whole: Subject | None = None) -> None:
        self._choices = choices
        if whole is not None:
            self.notes = whole.notes
            self.fixed = whole.fixed

    def _list(self) -> Choices:
        return self._choices


class DenseArray(Subject):
    """An array, whose signs and spectrum need no list of entries, which is many times its size."""

    def __init__(self, array: Vector) -> None:
        require_cubical(array.shape)
        self._array = np.ascontiguousarray(array)
        self._least = float(array.min())
        if not np.isfinite([self._least, array.max()]).all():
            first = np.unravel_index(np.isfinite(array).argmin(), array.shape)
            # The list of that one entry gives the usual error.
            SparseTensor.from_entries(np.reshape(first, (-1, 1)), [array[first]], len(array))

    def _list(self) -> Choices:
        count = np.count_nonzero(self._array)
        remedy = "Only its signs and eigenvalues can be found without them."
        require_memory(_BYTES_PER_INDEX * self.order * count, f"Listing {count:,} entries", remedy)
        return Choices.of_tensor(SparseTensor.of(self._array))

    @property
    def order(self) -> int:
        return self._array.ndim

    @property
    def size(self) -> int:
        return len(self._array)

    @property
    def has_choices(self) -> bool:
        return False

    @cached_property
    def is_z_tensor(self) -> bool:
        on_diagonal = np.count_nonzero(diagonal_of(self._array) > 0)
        return bool(np.count_nonzero(self._array > 0) == on_diagonal)

    @property
    def is_nonnegative(self) -> bool:
        return self._least >= 0

    def spectrum(self, sign: int, linear: LinearSolve) -> Spectrum:
        return dense_spectrum(self._array, sign) or super().spectrum(sign, linear)


class PosedModel(Subject):
    """A model's equation. Its choices are listed only for a verdict about every policy."""

    def __init__(self, scheme: Discretization[object, Solution], model: object) -> None:
        self._scheme = scheme
        self._model = model
        self._policies = scheme.pose(model)
        self._first = self._policies.first()
        self._order = Choices.order_of(self._policies.equation(self._first))
        note = scheme.pose_note(model) if hasattr(scheme, "pose_note") else ""
        self.notes = (note,) if note else ()
        if hasattr(scheme, "fixed_rows"):
            self.fixed = scheme.fixed_rows(self._policies)

    def _list(self) -> Choices:
        return Choices.of_policies(self._policies)

    @property
    def order(self) -> int:
        return self._order

    @property
    def size(self) -> int:
        return len(self._first)

    def numbers_of(self, rows: Indices) -> Indices:
        if not self._has_numbered_actions:
            return super().numbers_of(rows)
        numbers = self.choices.numbers if self._actions is None else self._actions
        return numbers[rows].astype(np.intp)

    def under(self, policy: object) -> Subject:
        if isinstance(policy, Solution):
            policy = policy.policy
        if self._gives_places(policy):
            return super().under(policy)
        return Listed(self._restricted(policy), self)

    @cached_property
    def _actions(self) -> np.ndarray | None:
        """What solutions call each row, if the discretization says."""
        if not hasattr(self._scheme, "row_actions"):
            return None
        return np.asarray(self._scheme.row_actions(self._model))

    @property
    def _has_numbered_actions(self) -> bool:
        """Whether a solution's policy is one integer for each state."""
        actions = self._first if self._actions is None else self._actions
        return actions.ndim == 1 and actions.dtype.kind in "iu"

    def _gives_places(self, policy: object) -> bool:
        """Whether it has an integer for each state, though solutions state policies otherwise."""
        if self._has_numbered_actions or not isinstance(policy, np.ndarray | list | tuple):
            return False
        if not _is_listable(self._policies) or len(policy) != self.size:
            return False
        if isinstance(policy, np.ndarray):
            return policy.ndim == 1 and policy.dtype.kind in "iu"
        return all(isinstance(choice, int | np.integer) for choice in policy)

    def _restricted(self, policy: object) -> Choices:
        """The rows of a policy in the model's own terms."""
        scheme = self._scheme
        if isinstance(policy, Mapping) and hasattr(scheme, "restricted_model"):
            policies = scheme.pose(scheme.restricted_model(self._model, policy))
            return Choices.of_equation(policies.equation(policies.first()))
        if not isinstance(scheme, Restrictable):
            checked = checked_policy(policy, self._policies)
            return Choices.of_equation(self._policies.equation(checked))
        policies = scheme.restricted(self._model, policy).pose(self._model)
        if _is_listable(policies):  # actions that share the given name all remain
            return Choices.of_policies(policies)
        return Choices.of_equation(policies.equation(policies.first()))


def _is_listable(policies: PolicySet) -> bool:
    return isinstance(policies, Finite | Outlined)
