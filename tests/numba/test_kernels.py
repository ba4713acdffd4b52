import os
import subprocess
import sys

import pytest

import tensorbell as tb
from oracles import example


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        env=os.environ | environment,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize(
    "name",
    [
        "paper-2",
        "merton",
        "regimes",
        "american-put",
        "uncertain-volatility",
        "singular",
        "production",
    ],
)
def test_kernels_agree_with_numpy(name):
    problem = example(name, discretization__intervals=24, discretization__steps=10)
    assert tb.solve(problem, kernels="numba").value == pytest.approx(
        tb.solve(problem, kernels="numpy").value, abs=1e-8
    )


def test_auto_leaves_numba_alone_where_it_does_not_pay():
    code = "import sys; from tensorbell._cli.main import run; run(['solve', 'paper-1'])"
    assert python(f"{code}; print('numba' in sys.modules)")[-1] == "False"


SOLVE = """
import os, numpy as np, tensorbell as tb
from tensorbell_numba import Tridiagonal
def solve(size=500_000):
    weights = np.ones((2, size)); weights[0, 0] = weights[1, -1] = 0
    matrix = tb.Stencil((-1, 1), weights, np.full(size, 1e-20))
    return Tridiagonal().factor(matrix, None).solve(np.full(size, 3e-20), 0)
print(np.allclose(solve(), 3), flush=True)
"""


def test_threads_survive_fork_and_a_tiny_slack_survives_elimination():
    assert python(SOLVE + "if os.fork(): os.wait()\nelse: print(np.allclose(solve(), 3))") == [
        "True",
        "True",
    ]


def test_no_cache_folder_can_be_written():
    refuse = """
import tempfile
def refuse(*arguments, **options): raise PermissionError
tempfile.TemporaryFile = refuse
"""
    shown = """
from tensorbell_numba._linear.tridiagonal import _eliminate_inwards
print(_eliminate_inwards.stats.cache_path)
"""
    assert python(refuse + SOLVE + shown) == ["True", "None"]


def test_damaged_entry_points_of_another_distribution_do_not_stop_compilation(tmp_path):
    damaged = tmp_path / "damaged-1.0.dist-info"
    damaged.mkdir()
    (damaged / "METADATA").write_text("Metadata-Version: 2.1\nName: damaged\nVersion: 1.0\n")
    (damaged / "entry_points.txt").write_text("[console_scripts]\na line with no equals sign\n")
    code = f"""
import sys
sys.path.append({str(tmp_path)!r})
from tensorbell_numba._base.compile import inlined
print(inlined(lambda x: x + 1)(2))
"""
    assert python(code) == ["3"]


def test_a_second_process_loads_the_kernels_from_disk():
    code = """
import numpy as np, tensorbell as tb
from tensorbell_mdp import MDP
from tensorbell_numba._policy_sets import product_improvement, table_improvement
tb.solve(tb.load(tb.Registry.installed().examples.get("paper-1")), kernels="numba")
process = MDP.from_pairs(np.eye(3)[[0, 2, 1, 0]], [1, 2, 3, 4], [0, 0, 1, 2], discount_factor=0.5)
tb.solve(process, kernels="numba")
for kernel in (product_improvement.improve, table_improvement._improve):
    print(bool(kernel.stats.cache_hits) and not kernel.stats.cache_misses)
"""
    python(code)
    assert python(code) == ["True", "True"]


@pytest.mark.parametrize(("steps", "is_compiled"), [(2, False), (100, True)])
def test_many_time_steps_repay_loading_numba(monkeypatch, steps, is_compiled):
    monkeypatch.setattr("tensorbell_numba._components._COMPILER_MODULE", "as if not loaded")
    monkeypatch.setattr("tensorbell_numba._components._can_load_numba", lambda: True)
    heston = tb.load(
        tb.Registry.installed().examples.get("heston"), {"discretization.steps": steps}
    )
    assert ("numba" in tb.solve(heston).record.components["kernels"]) == is_compiled
