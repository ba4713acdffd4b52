import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_mdp import MDP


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
