"""From outside: a clean environment with no extras, as a user or a plugin's author has."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from oracles import ROOT, blocks

WRONG_USES = """
import tensorbell as tb
from tensorbell_hjb import OD, Diffusion
from tensorbell_mdp import MDP
from tensorbell_service.fitted import ExponentialFitting
from tensorbell_service.mean_field import MeanField
from tensorbell_service.newton import PlainNewton
from tensorbell_service.queue import Service
from tensorbell_service.simplex import Simplex

class Clumsy:
    def pick(self, state: int) -> tb.Policy: raise NotImplementedError

model = Diffusion(domain={"x": (0, 1)}, boundary=0, drift=lambda x: x)
process = MDP.from_pairs([[1]], [1], [0], discount_factor=0.5)
nodes: tb.Vector = tb.solve(model, discretization=OD(intervals=8), pivot=Simplex()).grid["x"]
action: str | int = tb.solve(process, pivot="random").action(0)
policies: tb.PolicySet = Service()
operator: tb.MatrixFreeOperator = MeanField(nodes)
registry = tb.Registry.installed()
registry.pivots.add("simplex", Simplex)
registry.models.add("service", Service)
registry.discretizations.add("od", OD)
registry.discretizations.add("fitted", ExponentialFitting)
registry.solvers.add("plain-newton", PlainNewton)
stored: tb.TensorOperator = MeanField(nodes)  # wrong
registry.pivots.add("clumsy", Clumsy)  # wrong
registry.solvers.add("simplex", Simplex)  # wrong
tb.solve(model, pivot=Clumsy())  # wrong
tb.solve(process).grid  # wrong
OD(stepping="rk4")  # wrong
"""


def test_the_wheel_the_tutorial_the_types_and_a_git_url(tmp_path):
    """One test, since the environment takes most of its time."""
    source, empty, tutorial = (tmp_path / name for name in ("source", "empty", "tutorial"))
    environment = {**os.environ, "PATH": f"{tmp_path / 'venv/bin'}{os.pathsep}{os.environ['PATH']}"}
    environment |= {"PYTEST_ADDOPTS": "", "PYTHONPATH": ""}

    def run(command, folder=empty, status=0):
        done = subprocess.run(
            command, shell=True, cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr * bool(status)

    def solves_the_first_example():
        return json.loads(run("tensorbell solve paper-1 --at 0.5 --json"))[
            "values"
        ] == pytest.approx([2.8444], abs=5e-5)

    empty.mkdir()
    for name in ("framework", "plugins"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    run("pip wheel -q --no-deps -w ../wheel . && pip install -q ../wheel/*.whl", source)
    assert solves_the_first_example()
    assert 'pip install ".[plot]"' in run("tensorbell solve paper-1 --plot v.png", status=2)
    assert 'pip install ".[fast]"' in run(
        "tensorbell solve paper-1 --set kernels.name=numba", status=2
    )
    assert "sparse-lu" in run("tensorbell solve production --set discretization.intervals=104")
    assert len(list(tmp_path.glob("venv/lib/*/site-packages/tensorbell*/py.typed"))) == 7

    for name, language, text in blocks(ROOT / "docs/plugins.md"):
        if name:
            (tutorial / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / "docs/example_plugin" / name, tutorial / name)
        elif language == "sh":
            outputs = [run(line, tutorial) for line in text.splitlines()]
    assert "simplex, from tensorbell-service" in outputs[-2]
    assert "model service; discretization native; pivot simplex" in outputs[-1]

    (tutorial / "uses.py").write_text(WRONG_USES)
    faults = [
        line
        for line in run("mypy --strict uses.py", tutorial, 1).splitlines()
        if ": error:" in line
    ]
    wrong = {number for number, line in enumerate(WRONG_USES.split("\n"), 1) if "# wrong" in line}
    assert {int(line.split(":")[1]) for line in faults} == wrong, faults

    identity = "-c user.name=test -c user.email=test@example.invalid"
    run(f"git init -q && git add . && git {identity} commit -qm test", source)
    run(f"pip uninstall -qy tensorbell && pip install -q git+{source.as_uri()}")
    assert solves_the_first_example()
