"""Each bundled example against a value from elsewhere."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_bvp, solve_ivp
from scipy.linalg import expm, solve_continuous_are
from scipy.stats import norm

import tensorbell as tb
from oracles import example, merton_series, orders
from tensorbell_hjb import simulate


def test_merton_against_a_riccati_equation():
    """U = F^R, and F is the integral over time of exp(a + b y + c y²)."""

    def rates(_, state):
        a, b, c, _ = state
        return [
            0.005 * (b * b + 2 * c) + 0.1 * b - 0.18,
            0.02 * b * c + 0.2 * c - 0.6 * b,
            0.02 * c * c - 1.2 * c + 1,
            math.exp(a + 0.2 * b + 0.04 * c),
        ]

    exact = solve_ivp(rates, (0, 300), [0, 0, 0, 0], rtol=1e-10, atol=1e-12).y[3, -1] ** 0.5
    assert tb.solve(example("merton")).at(0.2) == pytest.approx(exact, abs=1e-4)


def test_regimes_against_a_matrix_exponential():
    half = np.array([[0.8], [1.2]]) ** 2 / 2
    losses = np.array([[0.35, -0.25], [-0.5, 0.6]])
    system = np.block(
        [[np.zeros((2, 2)), np.eye(2)], [losses / half, -np.diag([0.4, -0.5]) / half]]
    )
    far = expm(4 * system)  # of U - 10 and its slope
    start = np.r_[-10, -10, np.linalg.solve(far[2:, 2:], far[2:, :2] @ [10, 10])]
    exact = 10 + (expm(system) @ start)[1]
    levels = tb.converge(example("regimes"), 2, at="cash=1,regime=1").levels
    assert orders([level.value - exact for level in levels]) == pytest.approx(2, abs=0.01)


def test_american_put_against_a_binomial_tree():
    def tree(steps):
        up, growth = math.exp(0.1 / steps**0.5), math.exp(0.025 / steps)
        chance, value = (growth - 1 / up) / (up - 1 / up), np.zeros(steps + 2)
        for level in range(steps, -1, -1):
            held = (chance * value[1:] + (1 - chance) * value[:-1]) / growth
            value = np.maximum(held, 100 - 100 * up ** np.arange(-level, level + 1, 2))
        return value[0]

    assert tb.solve(example("american-put")).at(100) == pytest.approx(
        (tree(4000) + tree(4001)) / 2, abs=3e-4
    )


def test_heston_against_ikonen_and_toivanen():
    solution = tb.solve(example("heston"))
    prices = [solution.at({"s": s, "v": 0.0625}) for s in range(8, 13)]
    assert prices == pytest.approx([2.0, 1.10763, 0.52004, 0.21368, 0.08205], abs=1e-3)


def test_uncertain_volatility_against_pooley_forsyth_and_vetzal():
    assert tb.solve(example("uncertain-volatility")).at(100) == pytest.approx(2.2977, abs=2e-4)


def test_singular_problem_against_its_closed_form():
    assert tb.solve(example("singular")).at(0.5) == pytest.approx((2 * math.pi) ** -0.5, abs=2e-5)


def test_production_against_the_algebraic_riccati_equation():
    cost = solve_continuous_are(
        np.array([[0, -1], [0, -1]]) - np.eye(2) / 4, np.c_[[1, 0]], np.diag([1, 0]), 1
    )
    noise = np.trace(0.36 * np.array([[1, -0.3], [-0.3, 1]]) @ cost) / 0.5
    found = tb.solve(example("production"))
    assert found.at("0,0") == pytest.approx(noise, rel=1e-3)
    assert found.at("0.75,-0.75") == pytest.approx(
        noise + 0.75**2 * (cost @ [1, -1]) @ [1, -1], rel=1e-3
    )


def test_dividend_against_quadrature():
    """Just before the dividend one has the better of the payoff and a European call."""
    z = np.linspace(-8, 8, 8001)
    s = 100 * np.exp((0.05 - 0.25**2 / 2) * 0.75 + 0.25 * 0.75**0.5 * z)
    d = (np.log((s - 4) / 100) + (0.05 + 0.25**2 / 2) * 0.25) / 0.125
    call = (s - 4) * norm.cdf(d) - 100 * math.exp(-0.05 * 0.25) * norm.cdf(d - 0.125)
    exact = math.exp(-0.05 * 0.75) * np.average(np.maximum(call, s - 100), weights=norm.pdf(z))
    assert tb.solve(example("dividend")).at(100) == pytest.approx(exact, abs=1e-3)


def test_recursive_utility_against_a_collocation_of_its_logarithm():
    def rates(x, state):
        log, slope = state
        growth = -9 * (0.018 + x - 5 * 0.027**2)
        aggregator = -27 * 0.02 * np.expm1(log / 27)
        return [slope, (0.25 * x * slope - growth - aggregator) / (0.008**2 / 2) - slope**2]

    nodes = np.linspace(-0.08, 0.08, 400)
    start = np.array([-5 - 33 * nodes, np.full(400, -33.0)])
    found = solve_bvp(rates, lambda a, b: [a[1], b[1]], nodes, start, tol=1e-6, max_nodes=10**5)
    assert found.success
    exact = math.exp(found.sol(0)[0])
    assert tb.solve(example("recursive-utility")).at(0) == pytest.approx(exact, rel=1e-4)


def test_obstacle_against_two_tangents_and_an_arc():
    exact = 2 * math.sqrt(0.8**2 - 0.3**2) + 2 * 0.3 * math.asin(0.3 / 0.8)
    found = tb.solve(example("obstacle"), discretization={"intervals": 20})
    assert 0 < found.at((0.8, 0)) - exact < 0.25
    assert found.at((0, 0)) == math.inf


def test_mertons_jumps_against_his_series_and_a_simulation():
    found = tb.solve(example("merton-jumps"))
    assert found.at(100) == pytest.approx(merton_series(), abs=3e-4)
    assert simulate(found, 100, paths=4000, step=0.02).agrees


def test_saving_against_the_upwind_method_with_the_first_order_condition():
    wealth, spacing = np.linspace(-0.15, 5, 101, retstep=True)
    resources = np.array([[0.1], [0.2]]) + 0.03 * wealth
    losses = np.kron([[1.25, -1.2], [-1.5, 1.55]], np.eye(101))
    value = -20 / resources
    for _ in range(15):
        wanted = (np.diff(value) / spacing) ** -0.5
        forward = np.hstack([wanted, resources[:, -1:]])
        backward = np.hstack([resources[:, :1], wanted])
        consumption = np.where(forward < resources, forward, np.maximum(backward, resources))
        drift = (resources - consumption).ravel() / spacing
        moves = np.diag(drift[:-1].clip(min=0), 1) - np.diag(drift[1:].clip(max=0), -1)
        matrix = losses + np.diag(np.abs(drift)) - moves
        value = np.linalg.solve(matrix, -1 / consumption.ravel()).reshape(2, -1)
    found = tb.solve(example("saving", discretization__intervals=100))
    assert found.value == pytest.approx(value.T, rel=1e-10)
    assert found.controls["c"] == pytest.approx(consumption.T, rel=1e-5)


def test_portfolio_against_mertons_closed_form():
    found = tb.solve(example("portfolio")).sample([2])
    assert found["value"] == pytest.approx(-(0.04**-3) / 8, rel=1e-4)
    assert found["c"] == pytest.approx(0.04 * 2, rel=1e-4)
    assert found["k"] == pytest.approx(0.06 / (3 * 0.2**2) * 2, rel=1e-4)


def test_merton_with_high_risk_aversion_is_advised_the_sense_that_solves_it(shell):
    line = "solve merton --set parameters.R=2 --set discretization.intervals=20"
    shell.refuses(line, 'set model.sense = "min"', status=1)
    assert shell(f"{line} --set model.sense=min")[0] == 0
