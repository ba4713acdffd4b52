import os
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from mdp.exact_oracle import as_pairs, chains, gain, random_process, recurrent_classes, with_rewards
from tensorbell_mdp import MDP
from tensorbell_mdp._graph.analysis import ProcessGraph
from tensorbell_mdp._graph.loops import earning_loops
from tensorbell_mdp._model.process import Process

SEEDS = int(os.environ.get("EXAMPLES", "60"))


def loops_of(transitions, rewards, states):
    """The rows that gain, and the states that break even."""
    transitions = sparse.csr_array(transitions)
    starts = np.searchsorted(states, np.arange(transitions.shape[1] + 1))
    ends = np.zeros(len(states), np.bool_)
    process = Process(transitions, np.array(rewards, float), starts, ends, None, "max")
    return earning_loops(ProcessGraph(process), ~ends)


def sign_of(transitions, rewards, states):
    gaining, even = loops_of(transitions, rewards, states)
    return 1 if gaining.any() else 0 if even.any() else -1


def test_signs_against_every_policy_in_fractions():
    for seed in range(SEEDS):
        random = np.random.default_rng(seed)
        process = random_process(random, signs=(-1, -1, 1), ending=False)
        means = [
            gain(chain, states) / size
            for chain in chains(process)
            for states in recurrent_classes(chain)
            if (size := gain(with_rewards(chain, abs), states))
        ]
        best = max(means, default=-1)
        if 0 < abs(best) < Fraction(1, 10**13):
            continue
        assert sign_of(*as_pairs(process)) == np.sign(best), seed

        # The rows that are said to gain make up loops, all of which do.
        gaining = iter(loops_of(*as_pairs(process))[0])
        taken = [[row for row in choices if next(gaining)] for choices in process]
        (chain,) = chains(taken)
        assert all(chain[j] for row in chain if row for j in row.moves), seed
        assert all(gain(chain, states) > 0 for states in recurrent_classes(chain)), seed


@pytest.mark.parametrize("surplus", [-1, 0, 1])
def test_a_long_wait_and_one_payment(surplus):
    transitions = [[1 - 2.0**-40, 2.0**-40], [1, 0]]
    assert sign_of(transitions, [1, surplus - 2.0**40], [0, 1]) == surplus


@pytest.mark.parametrize("surplus", [-1, 0, 1])
def test_a_small_loop_beside_a_large_one(surplus):
    # States 1 and 2 form a loop of tiny rewards. Each also leads to 0, and back at a loss of 1.
    transitions = np.eye(3)[[1, 0, 2, 0, 1]]
    rewards = [-1e12 - 1, 1e12, (2 + surplus) * 1e-12, 1e12, -2e-12]
    assert sign_of(transitions, rewards, [0, 1, 1, 2, 2]) == surplus


def test_decimal_rewards_that_cancel():
    assert sign_of(np.eye(3)[[1, 2, 0]], [0.1, 0.2, -0.3], [0, 1, 2]) == 0


@pytest.mark.parametrize("surplus", [-1, 0, 1])
def test_a_long_ring_that_can_be_walked_both_ways(surplus):
    size = 20_000
    states = np.repeat(np.arange(size), 2)
    following = (states + np.tile([1, -1], size)) % size
    rewards = np.tile([-1e6, -1e11], size)
    rewards[0] = 1e6 * (size - 1) + surplus
    assert sign_of(sparse.eye_array(size, format="csr")[following], rewards, states) == surplus


def test_many_components_at_once():
    surplus = np.random.default_rng(0).integers(-1, 2, 3000)
    transitions = sparse.kron(sparse.eye_array(3000), [[1 - 2.0**-30, 2.0**-30], [1, 0]], "csr")
    transitions.eliminate_zeros()
    rewards = np.column_stack([np.ones(3000), surplus - 2.0**30]).ravel()
    gaining, even = loops_of(transitions, rewards, np.arange(6000))
    assert (gaining == np.repeat(surplus > 0, 2)).all()
    assert (even == np.repeat(surplus == 0, 2)).all()


def test_a_rare_jackpot_is_worth_infinity():
    model = MDP.from_pairs([[1 - 1e-9, 1e-9], [1, 0]], [-1, 3e9], [0, 1], discount_factor=1)
    assert (tb.solve(model).value == np.inf).all()


@pytest.mark.parametrize("mean", [-1e-6, 0, 1e-6])
def test_a_queue_in_which_most_policies_get_stuck(mean):
    # Each row earns `mean` plus its expected fall in height, so every policy has that gain.
    size = 1000
    states = np.repeat(np.arange(size), 2)
    unit = sparse.eye_array(size, format="csr")
    up = np.tile([0.25, 0.75], size)[:, None]
    transitions = sparse.csr_array(
        unit[np.minimum(states + 1, size - 1)] * up + unit[np.maximum(states - 1, 0)] * (1 - up)
    )
    height = np.random.default_rng(0).integers(-9, 9, size)
    rewards = mean + height[states] - transitions @ height
    assert sign_of(transitions, rewards, states) == np.sign(mean)
