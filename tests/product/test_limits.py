"""Past a limit comes a refusal, not a crash or a wait: tried under a cap on memory and time."""

import resource
import subprocess
import sys
import tracemalloc

import pytest

import tensorbell as tb
from oracles import example

MANY = "{ from = 0, to = 1, points = 2000 }"


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve paper-1 --set discretization.intervals=30000000", "of 2.0 GB"),
        ("solve american-put --set discretization.intervals=5000000", "of 2.0 GB"),
        ("solve production --set discretization.intervals=3000", "of 2.0 GB"),
        ("solve paper-1 --set operator.name=dense", "of 2.0 GB"),
        ("converge paper-1 --levels 20", "of 2.0 GB"),
        ("simulate paper-1 --paths 100000000", "of 2.0 GB"),
        ("simulate american-put --set discretization.steps=1000000", "of 2.0 GB"),
        ("solve merton --set model.controls.z.points=900000", "of 2.0 GB"),
        (
            f"solve paper-1 --set 'model.controls={{ a = {MANY}, b = {MANY} }}' --set "
            "model.drift=a*b",
            "4,000,000 combinations",
        ),
        ("sweep paper-1 --vary model.reward=0:1:2000 --vary model.drift=0:1:2000", "1,000,000"),
    ],
)
def test_a_clear_refusal_under_a_cap(line, words):
    command = f"'{sys.executable}' -c 'from tensorbell._cli.main import main; main()' {line}"
    done = subprocess.run(command, shell=True, capture_output=True, text=True, preexec_fn=cap)
    assert (done.returncode, len(done.stderr.strip().splitlines())) == (2, 1), done.stderr
    assert words in done.stderr


@pytest.mark.parametrize("name", ["paper-1", "paper-2", "singular", "regimes"])
def test_ten_times_the_grid_takes_ten_times_the_memory_and_few_more_solves(name):
    def cost(intervals):
        tracemalloc.start()
        found = tb.solve(example(name, discretization__intervals=intervals), kernels="numpy")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, sum(step.size * step.inner_iterations for step in found.history)

    (small, little), (large, much) = cost(30_000), cost(300_000)
    assert large < 11 * small
    assert much < 16 * little
