"""The memory estimate holds: with no more room than its own peak, a solve is refused."""

import tracemalloc

import pytest

import tensorbell as tb
from oracles import example
from tensorbell._base import arrays
from tensorbell_hjb._schemes import memory

FEW_STEPS = {"discretization__steps": 4}
AVERAGE = {
    "model__criterion": "average",
    "model__discount_rate": 0,
    "model__boundary": {"slope": 0},
}


@pytest.mark.parametrize(
    ("name", "intervals", "changes"),
    [
        ("american-put", 5000, FEW_STEPS),
        ("regimes", 2000, AVERAGE | {"model__reward": "cash"}),
        ("saving", 1500, {}),
        ("entry-exit", 400, {}),
        ("merton-jumps", 300, FEW_STEPS),
        ("production", 40, {"model__controls__output__points": 2, "linear_solver__name": "krylov"}),
        ("obstacle", 20, {}),
    ],
)
def test_the_estimate_covers_the_peak(monkeypatch, name, intervals, changes):
    def solve(intervals):
        problem = example(name, discretization__intervals=intervals, **changes)
        return tb.solve(problem, kernels="numpy")

    solve(intervals // 2)  # so that the peak is not that of imports
    tracemalloc.start()
    solve(intervals)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    monkeypatch.setattr(memory, "_BYTES_OF_PROGRAM", 0)
    monkeypatch.setattr(memory, "_SMALL_GRID_BYTES", 0)
    monkeypatch.setattr(arrays, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(arrays, "_memory", lambda: peak)
    with pytest.raises(tb.InputError, match="GB of memory"):
        solve(intervals)
