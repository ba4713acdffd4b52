import numpy as np
import pytest
from tensorbell_service.queue import Service
from tensorbell_service.simplex import Simplex

import tensorbell as tb
from tensorbell.testing import parametrize_with_checks
from tensorbell_tensors import Bellman


@parametrize_with_checks([Simplex(), Simplex(rule="bland"), Service()])
def test_conforms(check):
    check()


def test_matches_a_fine_finite_set_of_rates():
    queue = Service()
    choices = [queue.equation(np.full(21, rate)) for rate in np.linspace(0, 3, 601)]
    # Bellman maximises, so its rewards and its value are the costs' negatives.
    finite = tb.solve(Bellman([c.tensor for c in choices], [-c.rhs for c in choices]))
    assert tb.solve(queue, pivot=Simplex()).value == pytest.approx(-finite.value, abs=1e-4)
