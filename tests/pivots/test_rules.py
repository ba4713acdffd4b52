import numpy as np
import pytest

import tensorbell as tb
from tensorbell._protocols import Visits
from tensorbell_pivots import Random
from tensorbell_tensors import ChoiceTable


@pytest.mark.parametrize("seed", range(8))
def test_the_random_rule_takes_no_worse_row_of_a_smaller_size(seed):
    # The roots are 1, 1/2 and 2. The first row's residual is rounding, yet dwarfs the others.
    units = np.array([1e8, 1e-16, 1e-16])
    tensor = tb.SparseTensor.from_entries([[0, 1, 2], [0, 0, 0]], units, 1, height=3)
    table = ChoiceTable(tensor, units * [1, 0.5, 2], np.array([0, 3]), units)
    value = np.array([1 + 1e-15])
    policy = np.array([0])
    best = table.best(value, policy)
    state = tb.PivotState(table, policy, value, best, np.array([True]), Visits(policy), 1)
    assert Random(seed=seed).pick(state).tolist() == [2]
