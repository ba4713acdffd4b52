"""The exchange rate against shooting, and entry and exit against the closed form."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import tensorbell as tb
from oracles import example


def test_exchange_rate_against_shooting():
    """One intervenes across the stretch where U' > 1, whose excess pays for the fixed cost."""

    def rates(x, state):
        value, slope, _ = state
        q = np.clip(0.25 * slope / 6, -0.07, 0.07)
        curvature = (0.02 * value + 0.25 * q * slope - x**2 - 3 * q**2) / 0.045
        return [slope, curvature, max(slope - 1, 0)]

    def excess(start):
        return solve_ivp(rates, (0, 1), [start, 0, 0], rtol=1e-7, max_step=0.02).y[2, -1] - 0.1

    exact = brentq(excess, 8, 12, xtol=1e-5)
    assert tb.solve(example("exchange-rate")).at(0) == pytest.approx(exact, abs=1e-3)


def test_entry_and_exit_against_the_closed_form():
    """Idle, U = a P². Running, U = b / P + (P - 1) / r. They meet smoothly at both thresholds."""

    def conditions(unknowns):
        a, b, *prices = unknowns
        prices = np.array(prices)
        gap = b / prices + 25 * (prices - 1) - a * prices**2
        return [*(gap - [0, 4]), *(-b / prices**2 + 25 - 2 * a * prices)]

    a, b, closing, opening = fsolve(conditions, [6, 7, 0.7, 1.6])
    solution = tb.solve(example("entry-exit"))
    assert [solution.at("1,0"), solution.at("1,1")] == pytest.approx([a, b], abs=2e-4)
    idle, running = solution.findings()["intervention_regions"].data
    assert idle["from"]["P"][0] == pytest.approx(opening, abs=0.01)
    assert running["from"]["P"][1] == pytest.approx(closing, abs=0.01)


def test_a_plot_shades_the_regions_and_shows_the_part_where_one_waits():
    solution = tb.solve(tb.load("entry-exit", {"discretization.intervals": 100}))
    value, targets = tb.plot(solution).axes
    assert "intervene" in value.get_legend_handles_labels()[1]
    for axes in (value, targets):
        left, right = axes.get_xlim()
        assert left < 0.66 < 1.84 < right < 4  # Dixit's thresholds, in a domain that ends at 40
