from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse

import tensorbell as tb
from mdp.random_processes import random_arrays, randoms
from tensorbell_mdp import MDP, Horizon


@given(randoms)
def test_a_horizon_against_quantecon(random):
    (rewards, moves), terminal = random_arrays(random), random.normal(size=6)
    values, policies = backward_induction(DiscreteDP(rewards, moves, 0.9), 7, terminal)
    found = tb.solve(
        MDP.from_quantecon(rewards, moves, discount_factor=0.9, horizon=Horizon(7, terminal))
    )
    assert found.value == pytest.approx(values[0])
    assert found.schedule.tolist() == policies.tolist()


def exact_backward_induction(moves, rewards, terminal, discount, length, best):
    """The values, and those of each action at the first decision, in fractions."""
    exact = np.vectorize(Fraction, otypes=[object])
    value = exact(terminal)
    for _ in range(length):
        by_action = exact(rewards) + Fraction(discount) * (exact(moves) @ value)
        value = np.array([best(row) for row in by_action])
    return value, by_action


@pytest.mark.parametrize("seed", range(40))
def test_every_state_is_enclosed_on_its_own_scale(seed):
    random = np.random.default_rng(seed)
    size, actions, length = 6, 3, 5
    moves = np.zeros((size, actions, size))
    for state, action in np.ndindex(size, actions):
        rare = 2.0 ** -random.integers(1, 41)
        np.add.at(moves[state, action], random.integers(state, size, 2), [rare, 1 - rare])
    signs = [[1], [-1], [1, -1]][seed % 3]
    amounts = random.choice(signs, (size, 4)) * 10 ** random.uniform(-12, 12, (size, 4))
    rewards, terminal = amounts[:, :actions], amounts[:, actions]
    sense, best = [("max", max), ("min", min)][seed % 2]
    discount = random.choice([1, 0.9])
    horizon = Horizon(length, terminal)
    model = MDP.from_quantecon(
        rewards, moves, discount_factor=discount, sense=sense, horizon=horizon
    )

    found = tb.solve(model, rtol=1e-12)
    value, by_action = exact_backward_induction(moves, rewards, terminal, discount, length, best)
    assert (found.lower <= value).all()
    assert (value <= found.upper).all()
    assert found.bracket.meets(found.value, 1e-12)
    taken = by_action[np.arange(size), found.policy]
    assert taken.astype(float) == pytest.approx(value.astype(float), rel=1e-12, abs=0)


def test_a_large_terminal_value_leaves_no_trace_in_a_small_value():
    horizon = Horizon(1, [1e15, 0])
    found = tb.solve(MDP.from_pairs([[0, 1], [0, 1]], [1e-9, 2e-9], [0, 0], horizon=horizon))
    assert found.value.tolist() == [2e-9, 0]
    assert found.action(0) == 1


@pytest.mark.parametrize("sense", ["max", "min"])
def test_a_dead_end_is_infinitely_bad_only_within_its_reach(sense):
    worst = -np.inf if sense == "max" else np.inf
    chain = np.eye(4)[[1, 2, 3, 3]]
    found = tb.solve(MDP.from_pairs(chain, [1, -3, 1, worst], range(4), horizon=3, sense=sense))
    assert found.value.tolist() == [-1, worst, worst, worst]
    assert found.error_bound < 1e-13


@pytest.mark.parametrize("sense", ["max", "min"])
def test_a_probability_is_1_exactly_where_reaching_is_sure(sense):
    tenths = [0, 0, 0, *[0.1] * 10]  # their sum is below 1 in doubles
    all_but_sure = [0, 0, 1e-30, 1, *[0] * 9]
    model = MDP.from_pairs(
        [tenths, all_but_sure], states=[0, 1], reach=range(3, 13), horizon=4, sense=sense
    )
    found = tb.solve(model)
    assert found.value[0] == 1
    assert 1 - 1e-15 < found.value[1] < 1
    assert found.value[2] == 0


def test_with_time_to_spare_the_policy_does_not_wait():
    wait_or_go = np.eye(3)[[0, 1, 1, 2]]
    found = tb.solve(MDP.from_pairs(wait_or_go, states=[0, 0, 1, 1], reach=2, horizon=50))
    assert found.policy.tolist() == [1, 1, -1]


@pytest.mark.parametrize(("terminal", "is_noted"), [({"1": 1}, True), ({"0": 1}, False)])
def test_a_terminal_value_on_a_goal_points_to_reach(terminal, is_noted):
    model = MDP.from_pairs([[0.5, 0.5]], [0], [0], goal=1, horizon=Horizon(3, terminal))
    found = tb.solve(model)
    assert found.at(0) == 1 / 8
    assert any("use reach" in note for note in found.record.notes) == is_noted


@pytest.mark.parametrize("small", [1.0, 1e-12])
@pytest.mark.parametrize("discount", [0.9, 1.0])
def test_a_large_process_with_both_signs_is_enclosed_in_every_state(discount, small):
    """Two rings, of which one has small rewards. Extended precision gives the exact values."""
    size, length = 4000, 30
    random = np.random.default_rng(0)
    states = np.arange(size).repeat(2)
    ring = states - states % (size // 2)
    targets = ring[:, None] + (states[:, None] + random.integers(1, 9, (2 * size, 2))) % (size // 2)
    moves = sparse.csr_array((np.full(4 * size, 0.5), targets.ravel(), 2 * np.arange(2 * size + 1)))
    rewards = random.choice([-1, 1], 2 * size) * random.uniform(0.5, 1, 2 * size)
    rewards[ring > 0] *= small
    model = MDP.from_pairs(moves, rewards, states, discount_factor=discount, horizon=length)
    found = tb.solve(model)

    exact = np.zeros(size, np.longdouble)
    for _ in range(length):
        exact = (rewards + discount * exact[targets].mean(axis=1)).reshape(size, 2).max(axis=1)
    assert np.all(found.value - found.bracket.below <= exact)
    assert np.all(exact <= found.value + found.bracket.above)
    assert found.bracket.meets(found.value, 1e-11)
