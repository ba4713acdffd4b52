import itertools

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse

import tensorbell as tb
from benchmarks.processes import garnet, maze, queue, savings, shuffled
from tensorbell_mdp import MDP, Horizon

randoms = st.integers(0, 2**32).map(np.random.default_rng)


def test_frozen_lake():
    found = tb.solve(MDP.from_gymnasium(gymnasium.make("FrozenLake-v1"), discount_factor=1))
    assert found.at(0) == pytest.approx(14 / 17, abs=1e-12)
    assert found.error_bound < 1e-9


def test_cliff_walking_obeys_the_terminated_flag():
    found = tb.solve(
        MDP.from_gymnasium(gymnasium.make("CliffWalking-v1").unwrapped.P, discount_factor=1)
    )
    assert found.at(36) == pytest.approx(-13)
    assert found.action(36) == 0


def random_arrays(random, size=6, count=3):
    moves = (
        random.random((size, count, size)) * (random.random((size, count, size)) < 0.5)
        + 1e-3 * np.eye(size)[:, None]
    )
    rewards = random.normal(size=(size, count))
    rewards[:, 1:][random.random((size, count - 1)) < 0.3] = -np.inf
    return rewards, moves / moves.sum(axis=2, keepdims=True)


@given(randoms, st.sampled_from([0, 0.5, 0.99, 0.99999]), st.sampled_from(["numpy", "numba"]))
def test_every_array_form_against_quantecon(random, discount, kernels):
    rewards, moves = random_arrays(random)
    theirs = DiscreteDP(rewards, moves, discount).solve("pi")
    order = random.permutation(18)
    models = [
        MDP.from_quantecon(rewards, moves, discount_factor=discount),
        MDP.from_pymdptoolbox(moves.swapaxes(0, 1), rewards, discount_factor=discount),
        MDP.from_pymdptoolbox(
            [sparse.csr_matrix(moves[:, a]) for a in range(3)],
            np.repeat(rewards.T[..., None], 6, axis=2),
            discount_factor=discount,
        ),
        MDP.from_pairs(
            sparse.coo_array(moves.reshape(18, 6)[order]),
            rewards.ravel()[order],
            order // 3,
            order % 3,
            discount_factor=discount,
        ),
    ]
    for model in models:
        found = tb.solve(model, kernels=kernels)
        assert found.value == pytest.approx(theirs.v, abs=1e-8 * abs(theirs.v).max())
        assert found.policy.tolist() == theirs.sigma.tolist()
    costs = tb.solve(
        MDP.from_quantecon(-rewards, moves, discount_factor=discount, sense="min"), kernels=kernels
    )
    assert costs.value == pytest.approx(-theirs.v, abs=1e-8 * abs(theirs.v).max())


@given(randoms)
def test_a_horizon_against_quantecon(random):
    (rewards, moves), terminal = random_arrays(random), random.normal(size=6)
    values, policies = backward_induction(DiscreteDP(rewards, moves, 0.9), 7, terminal)
    found = tb.solve(
        MDP.from_quantecon(rewards, moves, discount_factor=0.9, horizon=Horizon(7, terminal))
    )
    assert found.value == pytest.approx(values[0])
    assert found.schedule.tolist() == policies.tolist()


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
@pytest.mark.parametrize(
    "build",
    [
        lambda: garnet(1500),
        lambda: maze(50),
        lambda: shuffled(*maze(50, 0.9, (20, 7))),
        lambda: queue(3000),
        lambda: shuffled(*queue(3000)),
        lambda: savings(520),
    ],
)
def test_rtol_bounds_the_values_of_large_models(build, kernels):
    moves, rewards, states, discount = build()
    actions = np.arange(len(states)) - np.searchsorted(states, states)
    exact = (
        DiscreteDP(rewards, sparse.csr_matrix(moves), discount, states, actions)
        .solve("mpi", epsilon=1e-6, max_iter=10**6)
        .v
    )
    before = moves.copy()
    for rtol in (1e-2, 1e-6):
        found = tb.solve(
            MDP.from_pairs(moves, rewards, states, discount_factor=discount),
            rtol=rtol,
            kernels=kernels,
        )
        assert abs(found.value - exact).max() <= found.error_bound * abs(found.value).max() + 1e-6
        assert found.error_bound <= rtol
    assert (moves != before).nnz == 0


def total_reward(moves, rewards):
    """Of one policy, from its first 2^30 steps; beyond a thousand counts as infinite."""
    for _ in range(30):
        rewards, moves = rewards + moves @ rewards, moves @ moves
    return np.where(abs(rewards) > 1e3, np.copysign(np.inf, rewards), rewards), moves


@given(
    randoms,
    st.sampled_from([-1, 1]),
    st.sampled_from(["max", "min"]),
    st.booleans(),
    st.sampled_from(["locally-optimal", "random"]),
)
def test_undiscounted_against_brute_force(random, sign, sense, has_goal, pivot):
    """Four states with two actions each, then the goal, then a dead end. Many rewards are 0."""
    targets = random.choice(6, (8, 2), p=[0.21] * 4 + [0.12, 0.04])
    targets[random.random(8) < 0.5, 1] = -1
    moves = np.array([np.eye(6)[[t for t in pair if t >= 0]].mean(axis=0) for pair in targets])
    rewards = sign * random.integers(1, 4, 8) * (random.random(8) < 0.4) * 1.0

    def worth(policy):
        rows = 2 * np.arange(4) + policy
        value, limit = total_reward(
            np.vstack([moves[rows], np.eye(6)[4:]]), np.r_[rewards[rows], 0, 0]
        )
        missed = np.inf if rewards.min() >= 0 else -np.inf
        return np.where(limit[:, 4] < 1 - 1e-6, missed, value) if has_goal else value

    exact = (np.max if sense == "max" else np.min)(
        [worth(np.array(p)) for p in itertools.product((0, 1), repeat=4)], axis=0
    )
    model = MDP.from_pairs(
        moves,
        rewards,
        np.arange(8) // 2,
        discount_factor=1,
        sense=sense,
        goal=4 if has_goal else None,
    )
    found = tb.solve(model, pivot=pivot)
    assert found.value == pytest.approx(exact, abs=1e-7)
    assert worth(found.policy[:4]) == pytest.approx(exact, abs=1e-7)
    assert found.error_bound < 1e-9
    assert np.isfinite(exact).all() or "inf" in found.record.notes[0]


def ring(there, back, leave=None, **terms):
    """Two states that lead to each other, the second with a way out."""
    count = 2 if leave is None else 3
    moves = np.eye(3)[[1, 0, 2][:count]]
    return tb.solve(
        MDP.from_pairs(
            moves, [there, back, leave][:count], [0, 1, 1][:count], discount_factor=1, **terms
        )
    )


def test_loops_with_rewards_of_both_signs():
    assert ring(3, -2).at(0) == ring(3, -2, 1).at(0) == ring(3, -2, 1, goal=2).at(0) == np.inf
    assert ring(2, -3).at(0) == -np.inf
    assert ring(2, -3, 1).value == pytest.approx([3, 1, 0])
    assert ring(2, -2, 5).value == pytest.approx([7, 5, 0])
    assert ring(2, -2, -5, goal=2).value == pytest.approx([-3, -5, 0])
    for leave in (None, -5):
        with pytest.raises(tb.NoSolutionError, match="no limit"):
            ring(2, -2, leave)


def undiscounted(following, rewards, states, **terms):
    moves = sparse.eye_array(max(following + states) + 1, format="csr")[following]
    return tb.solve(MDP.from_pairs(moves, rewards, states, discount_factor=1, **terms))


def test_harder_loops_with_rewards_of_both_signs():
    with pytest.raises(tb.NoSolutionError, match="no limit"):  # the second of two even loops
        undiscounted([1, 4, 2, 0, 3, 0, 2], [1, 5, -100, -1, 3, -100, -3], [0, 0, 0, 1, 2, 2, 3])
    assert undiscounted([1, 0, 2, 0], [1, -5, 0, 0], [0, 1, 1, 2]).action(1) == 1
    assert undiscounted([0, 1, 0, 0, 2], [-0.5, 2, -1, -1e8, 0], [0, 0, 1, 1, 1]).at(0) == np.inf


def test_a_distant_prize_and_waiting_take_few_iterations():
    size = 5000
    states = np.repeat(np.arange(size), 3)
    following = np.c_[np.full(size, size), np.arange(size), np.arange(size) + 1].ravel()
    rewards = np.r_[np.tile([1, 0, 0], size - 1), 1, 0, 2]
    found = undiscounted(following.tolist(), rewards, states.tolist())
    assert np.allclose(found.value[:-1], 2)
    assert found.iterations < 5


def test_a_rare_exit_has_a_bound():
    found = tb.solve(MDP.from_pairs([[1 - 2**-27, 2**-27]], [1], [0], goal=1, sense="min"))
    assert found.lower[0] <= 2**27 <= found.upper[0]
    assert found.error_bound < 1e-5


def test_a_state_with_only_forbidden_actions():
    arrays = np.eye(3)[[1, 2, 2]], [1, 1, -np.inf], [0, 1, 2]
    assert (tb.solve(MDP.from_pairs(*arrays, discount_factor=0.9)).value == -np.inf).all()
    assert tb.solve(MDP.from_pairs(*arrays, horizon=2)).value.tolist() == [2, -np.inf, -np.inf]


@pytest.mark.parametrize("discount", [0.999999, 1])
def test_ties_never_cycle(discount):
    """Every action has the same value, up to the rounding in its probabilities."""
    moves = np.random.default_rng(0).dirichlet(np.ones(30), 150) * 0.999
    model = MDP.from_pairs(
        np.c_[moves, np.full(150, 0.001)],
        np.ones(150),
        np.arange(150) // 5,
        discount_factor=discount,
    )
    found = tb.solve(model, rtol=0)
    assert found.value[:30] == pytest.approx(1 / (1 - 0.999 * discount))
    assert found.iterations < 10


def test_a_long_free_walk_is_analysed_in_linear_time():
    """Gambler's ruin with a choice of one or two dollars."""
    size = 20_001
    states, stakes = np.repeat(np.arange(1, size - 1), 2), np.tile([1, 2], size - 2)
    stakes = np.minimum(stakes, np.minimum(states, size - 1 - states))
    rows = np.tile(np.arange(len(states)), 2)
    moves = sparse.csr_array(
        (np.full(len(rows), 0.5), (rows, np.r_[states - stakes, states + stakes]))
    )
    found = tb.solve(
        MDP.from_pairs(moves, 0.5 * (states + stakes == size - 1), states, discount_factor=1)
    )
    assert np.allclose(found.value[:-1], np.linspace(0, 1, size)[:-1], atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": [[1.5, -0.5], [0, 1]]}, "state 0, action 0 is negative"),
        ({"transitions": [[1, 0], [np.nan, 1]]}, "state 1, action 0 is NaN"),
        ({"transitions": [[1, 0], [0.9, 0.9]]}, "state 1, action 0 add up to 1.8"),
        ({"transitions": sparse.csr_array(([1.0, 1], [0, 7], [0, 1, 2]), (2, 2))}, "out of range"),
        ({"rewards": [1, np.nan]}, "reward of state 1, action 0 is NaN"),
        ({"rewards": [1, np.inf]}, "must be finite, or -inf"),
        ({"rewards": [1]}, "rewards has shape"),
        ({"states": [0, 2]}, r"states\[1\] is 2, out of range"),
        ({"states": [1, 1], "actions": ["go", "go"]}, "state 1, action go is repeated"),
        ({"discount_factor": 1.1}, "at most 1"),
        ({"discount_factor": None}, "discount_factor is missing"),
        ({"goal": "hom", "state_names": ["home", "away"]}, "Did you mean 'home'"),
    ],
)
def test_refusals(changes, message):
    sound = {"transitions": np.eye(2), "rewards": [1, 2], "states": [0, 1], "discount_factor": 0.9}
    with pytest.raises(tb.InputError, match=message):
        MDP.from_pairs(**sound | changes)
