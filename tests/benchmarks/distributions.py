"""The stationary distribution of Huggett's savers, against the solve that it follows."""

import time

import numpy as np
from saving import diffusing_income, two_incomes
from timing import report

import tensorbell as tb

ROUNDS = 5


def share_of_the_solve(tables):
    """Each distribution is that of a new solution, which has nothing computed in advance."""
    problem = tb.load(tables)
    times = np.empty((ROUNDS + 1, 3))
    for row in times:
        row[0] = time.process_time()
        solution = tb.solve(problem)
        row[1] = time.process_time()
        solution.distribution()
        row[2] = time.process_time()
    solve, distribution = np.diff(times[1:]).min(axis=0)
    return distribution / solve


def main():
    for what, tables in (
        ("two incomes, 2000 intervals", two_incomes(2000)),
        ("two incomes, 40,000 intervals", two_incomes(40_000)),
        ("diffusing income, 400 × 40", diffusing_income((400, 40))),
        ("diffusing income, 200 × 200", diffusing_income((200, 200))),
    ):
        share = share_of_the_solve(tables)
        report(f"The distribution of Huggett's savers, {what}", share, "of the solve", most=1)


if __name__ == "__main__":
    main()
