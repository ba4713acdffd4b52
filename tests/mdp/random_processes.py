import numpy as np
from hypothesis import strategies as st

randoms = st.integers(0, 2**32).map(np.random.default_rng)


def random_arrays(random, size=6, count=3):
    moves = (
        random.random((size, count, size)) * (random.random((size, count, size)) < 0.5)
        + 1e-3 * np.eye(size)[:, None]
    )
    rewards = random.normal(size=(size, count))
    rewards[:, 1:][random.random((size, count - 1)) < 0.3] = -np.inf
    return rewards, moves / moves.sum(axis=2, keepdims=True)
