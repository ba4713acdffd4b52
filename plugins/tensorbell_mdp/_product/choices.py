"""The Bellman equation of a process in product form, as a policy set."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, Mask, largest
from tensorbell_mdp._product.form import ProductForm
from tensorbell_tensors import MarkovRows

# So small a matrix of one policy is formed, for the direct solvers and their accuracy.
_FEW_ENTRIES = 100_000
_TIE = 4 * EPSILON  # a smaller gain, relative to the row's terms, may be only rounding


@frozen(eq=False, slots=False)
class ProductChoices:
    """A `PolicySet` on the flattened states. A `doomed` state has the equation `u = 0`.

    Attributes
    ----------
    form
        The process.
    only
        The one policy that is open, if the user gave one.
    """

    form: ProductForm
    only: Indices | None = None

    @property
    def sense(self) -> tb.Sense:
        return self.form.sense

    @cached_property
    def doomed(self) -> Mask:
        """The states in which only forbidden actions are left, now or later."""
        form = self.form
        doomed = np.isinf(form.best_rewards)
        count = 0
        while np.count_nonzero(doomed) > count:
            count = int(np.count_nonzero(doomed))
            risks = form.continuation(np.zeros(form.shape), doomed)
            doomed = np.isinf(form.worth(self.greedy(risks), risks))
        return doomed

    @cached_property
    def live(self) -> Mask | slice:
        """Selects the other states."""
        return ~self.doomed if self.doomed.any() else slice(None)

    def greedy(self, continuation: tb.Vector) -> Indices:
        """The best of the open actions."""
        return self.form.greedy(continuation) if self.only is None else self.only

    def paid(self, policy: Indices) -> tb.Vector:
        """The policy's rewards, with 0 in the doomed states."""
        return np.where(self.doomed, 0.0, self.form.rewards_of(policy))

    def first(self) -> tb.Policy:
        risks = self.form.continuation(np.zeros(self.form.shape), self.doomed)
        return self.greedy(risks).ravel()

    def equation(self, policy: tb.Policy) -> tb.Equation:
        form = self.form
        actions = self._shaped(policy)
        rows: tb.MatrixFreeOperator = _PolicyRows(form, actions, ~self.doomed)
        if form.chain_entries <= _FEW_ENTRIES:
            chain = form.chain(np.where(self.doomed, -1, actions))
            starts = np.arange(policy.size + 1)
            rows = MarkovRows(chain, form.discount, starts, leaks=bool(self.doomed.any()))
        return tb.Equation(rows, self.paid(actions).ravel(), is_dominant=form.discount < 1)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        form = self.form
        value = value.reshape(form.shape)
        present = self._shaped(policy)
        continuation = form.continuation(value, self.doomed)
        greedy = self.greedy(continuation)
        best = np.where(self.doomed, 0.0, form.worth(greedy, continuation))
        gain = np.abs(best - form.worth(present, continuation))
        terms = np.abs(best) + form.continuation(np.abs(value)).take(form.places(greedy))
        improved = np.where(self.doomed | (gain <= _TIE * terms), present, greedy)
        return tb.Best(improved.ravel().astype(policy.dtype), (value - best).ravel())

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        slack = 1 - self.form.discount
        if not slack > 0:
            return None
        rounding = self.form.rounding * (largest(value) + largest(best.residual))
        return tb.Bracket.by_shifting(best.residual, rounding, slack)

    def _shaped(self, policy: tb.Policy) -> Indices:
        return policy.astype(np.intp).reshape(self.form.shape)


class _PolicyRows(tb.ImplicitMatrix):
    """`I - discount * P` of one policy: an operator that is its own Jacobian."""

    order = 2

    def __init__(self, form: ProductForm, policy: Indices, moves: Mask) -> None:
        super().__init__(self.apply, (policy.size, policy.size))
        self.size = policy.size
        self._form = form
        self._places = form.places(policy).ravel()
        self._actions = np.where(moves, policy, -1)
        self._moves = moves.ravel()
        self._stays = moves & (policy == np.arange(len(policy))[:, None])

    def apply(self, x: tb.Vector) -> tb.Vector:
        continuation = self._form.continuation(x.reshape(self._form.shape))
        return x - self._moves * continuation.take(self._places)

    def jacobian(self, x: tb.Vector) -> tb.ImplicitMatrix:
        return self

    def entries(self) -> tb.SparseTensor:
        chain = self._form.chain(self._actions)
        return tb.SparseTensor.of(sparse.eye_array(self.size) - self._form.discount * chain)

    def transposed(self) -> tb.ImplicitMatrix:
        return tb.ImplicitMatrix(self._apply_transposed, self.shape)

    def _apply_transposed(self, mass: tb.Vector) -> tb.Vector:
        form = self._form
        chosen = np.bincount(self._places, self._moves * mass, self.size)
        arriving = form.shocks.T @ chosen.reshape(form.shape[::-1])
        return np.asarray(mass - form.discount * arriving.T.ravel())

    def diagonal(self, states: Indices | None = None) -> tb.Vector:
        staying = self._stays * self._form.shocks.diagonal()
        return np.asarray(1 - self._form.discount * staying.ravel(), np.float64)
