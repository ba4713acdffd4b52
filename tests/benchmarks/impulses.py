"""Dividends with a fixed cost: how time and memory grow with the grid."""

from functools import partial

from timing import peak_bytes, report, seconds

import tensorbell as tb

COARSE = 1000
FINE = 16_000
EXACT = 2.1034555  # at x = 1, from the closed form


def solve(intervals):
    path = tb.Registry.installed().examples.get("firm-dividends")
    solution = tb.solve(tb.load(path, {"discretization.intervals": intervals}))
    assert abs(solution.at(1) - EXACT) < 1e-4


if __name__ == "__main__":
    jobs = [partial(solve, intervals) for intervals in (COARSE, FINE)]
    coarse, fine = seconds(*jobs, rounds=3)
    title = f"Dividends with a fixed cost, {FINE:,} intervals against {COARSE:,}"
    report(title, fine / coarse, "times as long", most=30)
    coarse, fine = map(peak_bytes, jobs)
    report(
        "Its memory for each node", (fine / FINE) / (coarse / COARSE), "times as much", most=1.25
    )
