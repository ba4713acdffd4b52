"""Huggett's saver with continuous consumption, against the upwind method written by hand."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from timing import peak_bytes, report, seconds

import tensorbell as tb

INTEREST = 0.03
DISCOUNT = 0.05
FALSE_STEP = 1000
BASELINE_TOLERANCE = 1e-6


def two_incomes(intervals):
    return {
        "model": {
            "name": "diffusion",
            "domain": {"a": [-0.15, 5]},
            "controls": {"c": {"from": 0}},
            "drift": "y + r * a - c",
            "reward": "-1 / c",
            "discount_rate": DISCOUNT,
            "regimes": {"rates": [[0, 1.2], [1.5, 0]]},
            "boundary": "constrained",
        },
        "parameters": {"y": [0.1, 0.2], "r": INTEREST},
        "discretization": {"intervals": intervals},
    }


def diffusing_income(intervals):
    return {
        "model": {
            "name": "diffusion",
            "domain": {"a": [0, 20], "y": [0.5, 1.5]},
            "controls": {"c": {"from": 0}},
            "drift": {"a": "y + r * a - c", "y": "0.1 * (1 - y)"},
            "volatility": {"y": 0.07},
            "reward": "-1 / c",
            "discount_rate": DISCOUNT,
            "boundary": {"a": "constrained", "y": {"slope": 0}},
        },
        "parameters": {"r": INTEREST},
        "discretization": {"intervals": dict(zip("ay", intervals, strict=True))},
    }


def with_limit(most_consumption):
    tables = two_incomes(2000)
    tables["model"]["controls"]["c"]["to"] = most_consumption
    return tables


def ours(tables):
    return tb.solve(tb.load(tables)).value


def upwind(wealth, incomes, income_generator):
    """The implicit method of Achdou, Han, Lasry, Lions and Moll. Wealth runs fastest."""
    spacing = wealth[1] - wealth[0]
    resources = incomes[:, None] + INTEREST * wealth
    switching = sparse.kron(income_generator, sparse.eye_array(len(wealth)))
    fixed_part = (
        (1 / FALSE_STEP + DISCOUNT) * sparse.eye_array(resources.size) - switching
    ).tocsc()
    value = -1 / resources / DISCOUNT
    while True:
        consumption = np.maximum(np.diff(value) / spacing, 1e-12) ** -0.5
        forward = np.hstack([consumption, resources[:, -1:]])
        backward = np.hstack([resources[:, :1], consumption])
        saves = forward < resources
        borrows = (backward > resources) & ~saves
        consumption = np.where(saves, forward, np.where(borrows, backward, resources))
        drift = (resources - consumption).ravel() / spacing
        up, down = np.maximum(drift, 0), np.maximum(-drift, 0)
        moves = sparse.diags_array(
            [down[1:], -up - down, up[:-1]], offsets=[-1, 0, 1], format="csc"
        )
        rhs = -1 / consumption + value / FALSE_STEP
        last, value = value, spsolve(fixed_part - moves, rhs.ravel()).reshape(value.shape)
        if np.abs(value - last).max() < BASELINE_TOLERANCE:
            return value.T


def two_incomes_by_hand(intervals):
    rates = np.array([[-1.2, 1.2], [1.5, -1.5]])
    return upwind(np.linspace(-0.15, 5, intervals + 1), np.array([0.1, 0.2]), rates)


def diffusing_income_by_hand(intervals):
    incomes, spacing = np.linspace(0.5, 1.5, intervals[1] + 1, retstep=True)
    advection = 0.1 * (1 - incomes) / (2 * spacing)
    diffusion = np.maximum(0.07**2 / (2 * spacing**2), np.abs(advection))
    up, down = diffusion + advection, diffusion - advection
    up[0] = down[-1] = 2 * diffusion[0]  # the mirror nodes
    generator = sparse.diags_array([down[1:], -2 * diffusion, up[:-1]], offsets=[-1, 0, 1])
    return upwind(np.linspace(0, 20, intervals[0] + 1), incomes, generator)


def main():
    for what, tables, by_hand, intervals, finer in (
        ("two incomes, 2000 intervals", two_incomes, two_incomes_by_hand, 2000, 20_000),
        (
            "diffusing income, 400 × 40",
            diffusing_income,
            diffusing_income_by_hand,
            (400, 40),
            (1280, 128),
        ),
    ):
        solve = partial(ours, tables(intervals))
        our_time, their_time, finer_time = seconds(
            solve, partial(by_hand, intervals), partial(ours, tables(finer)), rounds=3
        )
        what = f"Huggett's saver, {what}"
        speed = their_time / our_time
        report(f"{what}, against upwind by hand", speed, "times as fast", least=1.5)
        difference = np.abs(solve() - by_hand(intervals)).max()
        report(f"{what}: the largest difference in value", difference, "", most=1e-5)
        report(f"{what}: ten times the nodes", finer_time / our_time, "times as long", most=15)
    loose, tight = (
        peak_bytes(partial(ours, two_incomes(2000) | {"engine": {"rtol": rtol}}))
        for rtol in (1e-4, 1e-10)
    )
    report("The saver's memory at rtol = 1e-10, against 1e-4", tight / loose, "times", most=1.1)
    # The best consumption is the same in both ranges, so the wider is resolved far more finely.
    narrow, wide = (peak_bytes(partial(ours, with_limit(limit))) for limit in (1, 1e6))
    report("The saver's memory with c up to 1e6, against 1", wide / narrow, "times", most=1.1)


if __name__ == "__main__":
    main()
