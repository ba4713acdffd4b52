"""The model that `MDP.from_product` builds, and its discretization."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, real_array
from tensorbell_mdp._model.problem import WITHOUT_HORIZON, Horizon, as_horizon
from tensorbell_mdp._model.schedule import actions_of
from tensorbell_mdp._product.choices import ProductChoices
from tensorbell_mdp._product.discounted import solve_discounted
from tensorbell_mdp._product.form import ProductForm
from tensorbell_mdp._product.horizon import induct
from tensorbell_mdp._product.solution import ProductSolution


@frozen(eq=False, slots=False, repr=False)
class ProductMDP(tb.Options):
    """A decision process in product form. `MDP.from_product` builds it, and has the details."""

    _arrays: object = field(repr=False)
    discount_factor: float | None = tb.option(
        None, "What a reward is worth one step earlier.", least=0, most=1
    )
    sense: tb.Sense = "max"
    horizon: Horizon | None = field(default=None, converter=as_horizon)

    def __attrs_post_init__(self) -> None:
        tb.Options.__attrs_post_init__(self)
        if self.horizon is None and self.discount_factor in (None, 1):
            raise tb.InputError(
                "A process in product form never ends. Give a discount_factor below 1, or a "
                "horizon."
            )
        self.terminal_values()  # refuses faulty arrays now, not at the solve

    def __repr__(self) -> str:
        count, width = self.form.shape
        horizon = "" if self.horizon is None else f", horizon={self.horizon.length}"
        return (
            f"<ProductMDP: {count:,} by {width:,} states, {count:,} actions; sense={self.sense!r}, "
            f"discount_factor={self.form.discount!r}{horizon}>"
        )

    @cached_property
    def form(self) -> ProductForm:
        """The checked arrays."""
        if not isinstance(self._arrays, tuple):
            raise tb.InputError("Build a process in product form with MDP.from_product.")
        rewards, shocks = self._arrays
        discount = 1.0 if self.discount_factor is None else self.discount_factor
        return ProductForm.checked(rewards, shocks, discount, self.sense)

    def terminal_values(self) -> tb.Vector:
        """What each state is worth after the last decision."""
        shape = self.form.shape
        given: Any = 0.0 if self.horizon is None else self.horizon.terminal
        values = real_array(given, "horizon.terminal")
        if values.shape not in ((), shape):
            raise tb.InputError(
                f"horizon.terminal has shape {values.shape}. Give one number, or one for each "
                f"state in the shape {shape}."
            )
        return np.broadcast_to(values, shape)

    def discretization(self) -> ProductScheme:
        """How `tensorbell.solve` turns this model into Bellman equations."""
        return ProductScheme()


class ProductScheme:
    """The discretization of a process in product form."""

    def choices(self, model: ProductMDP) -> Indices | None:
        """The one policy or schedule that is open. None if all are."""
        return None

    def pose(self, model: ProductMDP) -> ProductChoices:
        """The Bellman equation of an infinite horizon; of a given schedule, the first decision."""
        only = self.choices(model)
        if only is not None and only.ndim > len(model.form.shape):
            only = only[0]
        return ProductChoices(model.form, only)

    def pose_note(self, model: ProductMDP) -> str:
        """What a diagnosis says where the posed equation is not the one that is solved."""
        return "" if model.horizon is None else WITHOUT_HORIZON

    def restricted(self, model: ProductMDP, policy: object) -> GivenNext:
        """The discretization that takes only the actions of `policy`."""
        return GivenNext(policy)

    def solve(self, model: ProductMDP, engine: tb.Engine) -> ProductSolution:
        """Solve the model by modified policy iteration, or by backward induction."""
        form = model.form
        for note in form.notes:
            engine.note(note)
        start = _starting_value(engine.claim_start(model), form)
        has_action = np.isfinite(form.best_rewards)
        if model.horizon is None:
            solution = self._discounted(model, engine, start)
        else:
            terminal = model.terminal_values()
            found = induct(form, terminal, model.horizon.length, self.choices(model), engine)
            schedule = np.where(has_action, _open(form, found.schedule), -1)
            solution = ProductSolution(
                found.value, schedule[0], found.bracket, form, schedule, terminal, found.later
            )
        infinite = np.argwhere(np.isinf(solution.value))
        if len(infinite):
            engine.note(
                f"The value is {form.worst} in {len(infinite):,} of {solution.value.size:,} "
                f"states, such as {tuple(infinite[0].tolist())}: only forbidden actions are left, "
                "now or later."
            )
        return evolve(solution, policy=np.where(has_action, solution.policy, -1))

    def _discounted(
        self, model: ProductMDP, engine: tb.Engine, start: tb.Vector | None
    ) -> ProductSolution:
        form = model.form
        choices = self.pose(model)
        found = solve_discounted(choices, engine, start)
        value = np.where(choices.doomed, form.worst, found.value.reshape(form.shape))
        policy = _open(form, found.policy.astype(np.intp).reshape(form.shape))
        bracket = found.bracket
        if bracket is not None:
            below, above, scale = (
                np.reshape(part, form.shape) if np.ndim(part) else part
                for part in (bracket.below, bracket.above, bracket.scale)
            )
            if choices.doomed.any():
                below = np.where(choices.doomed, 0.0, below)
                above = np.where(choices.doomed, 0.0, above)
            bracket = evolve(bracket, below=below, above=above, scale=scale)
        return ProductSolution(value, policy, bracket, form)


class GivenNext(ProductScheme):
    """The discretization of a process in product form under a given policy."""

    def __init__(self, policy: object) -> None:
        self._policy = policy

    def choices(self, model: ProductMDP) -> Indices:
        """The user's policy, checked; with a horizon, one for each decision."""
        form = model.form
        given: Any = self._policy
        if isinstance(given, tb.Solution):
            given = actions_of(given, has_horizon=model.horizon is not None)
        actions = real_array(given, "The policy")
        shape = form.shape if model.horizon is None else (model.horizon.length, *form.shape)
        if actions.shape not in ((), form.shape, shape):
            raise tb.InputError(
                f"The policy has shape {actions.shape}. Give the next x of each state, in the "
                f"shape {form.shape}; with a horizon, that may be one such for each decision."
            )
        actions = np.broadcast_to(actions, actions.shape or form.shape)
        exists = (actions >= 0) & (actions < form.shape[0]) & (actions == np.trunc(actions))
        policy = np.where(exists, actions, 0).astype(np.intp)
        is_open = exists & np.isfinite(form.rewards_of(policy))
        is_wrong = ~is_open & np.isfinite(form.best_rewards)
        if is_wrong.any():
            place = tuple(np.argwhere(is_wrong)[0].tolist())
            raise tb.InputError(
                f"The action {actions[place]:g} is not open in state {place[-2:]}. Give a next x, "
                f"from 0 to {form.shape[0] - 1}, whose reward is finite."
            )
        return np.broadcast_to(policy, shape)


def _open(form: ProductForm, policy: Indices) -> Indices:
    """The policy, with an open action where all are equally hopeless and it has a forbidden one."""
    is_forbidden = np.isinf(form.rewards_of(policy))
    if not is_forbidden.any():
        return policy
    return np.where(is_forbidden, form.greedy(np.zeros(form.shape[::-1])), policy)


def _starting_value(start: tb.Start | None, form: ProductForm) -> tb.Vector | None:
    if start is None:
        return None
    value = start.for_states(form.best_rewards.size)
    y = start.columns.get("y")
    if y is not None and len(np.unique(y)) != form.shape[1]:
        raise start.misfit(f"its states do not have the shape {form.shape}")
    return value
