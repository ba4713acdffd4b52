"""The laws of `PivotRule`."""

from typing import Any

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell._protocols.visits import Visits
from tensorbell.testing._assertions import Law, require, require_close, unchanged
from tensorbell.testing._samples import Posed, Sample

_POLICIES = 27  # three choices in each of three states


def picks_a_policy(rule: tb.PivotRule) -> None:
    """It picks one of the set's policies, while any is left."""
    state = _first_state()
    picked = rule.pick(state)
    is_valid = (
        picked is not None
        and picked.shape == state.policy.shape
        and np.isin(picked, range(3)).all()
    )
    require(is_valid, f"It picked {picked!r}.")


def repeats_no_policy(rule: tb.PivotRule) -> None:
    """It never picks a policy that is solved, and picks None once all are."""
    state = _first_state()
    for iteration in range(2, _POLICIES + 3):
        picked = rule.pick(evolve(state, iteration=iteration))
        if picked is None:
            return
        require(
            picked not in state.visits, f"It picked {picked} again. Use state.unvisited(policy)."
        )
        state.visits.finish(picked, state.value)


def leaves_the_state_alone(rule: tb.PivotRule) -> None:
    """It writes to none of the state's arrays."""
    state = _first_state()
    best = state.best
    with unchanged(state.policy, state.value, state.improvable, best.policy, best.residual):
        rule.pick(state)


def reaches_the_answer(rule: tb.PivotRule) -> None:
    """With it the engine solves small problems of every order and either sense."""
    for order in (2, 3, 4):
        for sample in (Sample.of(order, "max", 4), Sample.of(order, "min", 4)):
            model: Any = Posed(sample)
            value = tb.solve(model, pivot=rule).value
            require_close(value, sample.solution, f"The value at order {order}", 1e-8)


def _first_state() -> tb.PivotState:
    """What a rule might see after the first policy evaluation."""
    policies = Sample.of(3, "max", size=3)
    policy = policies.first()
    value = 0.9 * policies.solution
    best = policies.best(value, policy)
    visits = Visits(policy)
    visits.finish(policy, value)
    return tb.PivotState(policies, policy, value, best, best.policy != policy, visits, 1)


LAWS: list[Law] = [picks_a_policy, repeats_no_policy, leaves_the_state_alone, reaches_the_answer]
