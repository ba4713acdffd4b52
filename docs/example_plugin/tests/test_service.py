import numpy as np
import pytest
from tensorbell_service.fitted import ExponentialFitting
from tensorbell_service.mean_field import MeanField
from tensorbell_service.newton import PlainNewton
from tensorbell_service.queue import Service
from tensorbell_service.simplex import Simplex

import tensorbell as tb
from tensorbell.testing import Known, parametrize_with_checks
from tensorbell_hjb import Diffusion
from tensorbell_tensors import Bellman, solve_equation

# The chance of leaving on the right: U'/10 + U''/200 = 0, so U is a multiple of 1 - exp(-20 x).
LAYER = Diffusion(domain={"x": (0, 1)}, drift=0.1, volatility=0.1, boundary="x")
AT_THE_NODES = np.expm1(-20 * np.linspace(0, 1, 11)) / np.expm1(-20)


@parametrize_with_checks(
    [
        Simplex(),
        Simplex(rule="bland"),
        Service(),
        PlainNewton(),
        MeanField(np.full(50, 1 / 50)),
        (ExponentialFitting(intervals=10), LAYER),
        Known((ExponentialFitting(intervals=10), LAYER), AT_THE_NODES, rtol=1e-9, atol=1e-12),
    ]
)
def test_conforms(check):
    check()


def test_the_queue_matches_a_fine_finite_set_of_rates():
    queue = Service()
    choices = [queue.equation(np.full(21, rate)) for rate in np.linspace(0, 3, 601)]
    # Bellman maximises, so its rewards and its value are the costs' negatives.
    finite = tb.solve(Bellman([c.tensor for c in choices], [-c.rhs for c in choices]))
    assert tb.solve(queue, pivot=Simplex()).value == pytest.approx(-finite.value, abs=1e-4)


def test_the_solver_gives_the_value_that_azimzadeh_and_bayraktar_publish():
    problem = tb.load(tb.Registry.installed().examples.get("paper-1"))
    assert tb.solve(problem, solver=PlainNewton()).at(0.5) == pytest.approx(2.8444, abs=5e-5)


def test_the_operator_is_solved_without_its_eight_billion_entries():
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.ones(2000))
    x = random.uniform(1, 1.2, 2000)
    rhs = 1.5 * x**2 - (weights @ x) ** 2
    assert solve_equation(MeanField(weights), rhs).value == pytest.approx(x, rel=1e-9)
