import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import tensorbell as tb
from tensorbell_hjb import OD, Diffusion


def test_solves_in_threads_leave_the_warning_filters_alone():
    pytest.importorskip("pyamg")

    def solve(rate):
        model = Diffusion(
            domain={"x": (0, 1), "y": (0, 1)},
            volatility={"x": 1, "y": 1},
            discount_rate=rate,
            reward=f"{rate} + 0 * x",
            boundary=1,
        )
        return tb.solve(model, discretization=OD(intervals=40), linear_solver="multigrid")

    solve(1)  # a library may add a filter as it is imported
    filters = warnings.filters
    before = list(filters)
    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(solve, range(1, 17)))
    assert warnings.filters is filters
    assert warnings.filters == before
    assert [solution.at((0.5, 0.5)) for solution in solutions] == pytest.approx([1] * 16)
