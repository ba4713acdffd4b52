import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quantecon.markov import DiscreteDP
from scipy import sparse

import tensorbell as tb
from mdp.random_processes import random_arrays, randoms
from tensorbell_mdp import MDP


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
