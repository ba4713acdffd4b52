import csv
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tensorbell as tb
from oracles import COMMAND

PROBLEM = """# a comment with é
[model]
name = "diffusion"
domain = { x = [-1, 1] }
controls."λ" = { values = [-1, 1] }
drift = "2 * λ"
reward = -1
boundary = 0
"""


def test_solve_reports_in_json(shell):
    found = shell.json("solve paper-1 --at 0.5 --at x=1")
    assert found["values"] == pytest.approx([2.8444, 1], abs=5e-5)
    assert (found["status"], found["format_version"]) == ("solved", 1)
    assert found["components"]["linear_solver"] in ("banded", "tridiagonal")
    assert 0 < found["error_bound"] < 1e-9
    assert len(shell.json("solve paper-1")["values"]) == 1025


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_saved_on_windows_with_pasted_signs(shell, encoding):
    pasted = PROBLEM.replace("-", "−").replace("*", "×").replace('"diffusion"', "“diffusion”")
    shell.write("p.toml", pasted.replace("\n", "\r\n"), encoding)
    assert shell.json("solve p.toml --at 0")["values"] == pytest.approx([-0.5])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--set pivot.name=localy-optimal", ["localy-optimal", "'locally-optimal'"]),
        ("--set model.volatilty=0.3", ["model.volatilty", "'volatility'"]),
        ("--set discretisation.intervals=8", ["'discretization'"]),
        ("--set parameters.rr=1", ["parameters.rr"]),
        ("--set model.drift=2*y", ["model.drift", "'y'"]),
        ("--set model.controls.lambda=[-1,1]", ["values", "points"]),
        ("--set model.volatility.x.y=1", ["Cannot set"]),
        ("--set model.volatility=true", ["model.volatility is True"]),
        ("--set discretization.intervals=2.5", ["2.5", "an integer"]),
        ("--set discretization.intervals=0", ["at least 2"]),
        ("--set discretization.differences=centered", ["'central'"]),
        ("--set engine.rtol=nan", ["engine.rtol", "finite"]),
        ("--set linear_solver.max_width=3", ["auto"]),
        ("--set intervals", ["dotted.key=value"]),
        (
            "--set operator.name=dense --set discretization.intervals=8192",
            ["dense", "sparse", "GB"],
        ),
        ("--at 1.5", ["1.5", "[0, 1]"]),
        ("--at 0,5", ["x=..."]),
        ("--out v.xlsx", [".csv or .npz"]),
        ("--out missing/v.csv", ["folder"]),
        ("--plot v.gif", [".png"]),
    ],
)
def test_bad_input(shell, arguments, words):
    shell.refuses(f"solve paper-1 {arguments}", *words)


def test_bad_files_and_no_answer(shell):
    shell.write("p.toml", PROBLEM.replace('"2 * λ"', "2 * λ"))
    shell.refuses("solve p.toml", "line 6", "quotes")
    shell.refuses("solve p.tml", "Did you mean 'p.toml'")
    shell.refuses("solve paper-1 --set engine.max_iterations=1", "max_iterations", status=1)


def test_numbers_may_be_formulas_of_parameters(shell):
    shell.write(
        "p.toml",
        PROBLEM.replace("[-1, 1] }\nc", '["-width", "width"] }\nc') + '[parameters]\nwidth = "2^2"',
    )
    assert shell.json("solve p.toml --at 0")["values"] == pytest.approx([-2])


def test_out_holds_the_whole_solution(shell):
    shell("solve paper-1 --out v.csv")
    shell("solve paper-1 --out v.npz")
    rows, archive = list(csv.DictReader(Path("v.csv").read_text().splitlines())), np.load("v.npz")
    assert list(rows[0]) == ["x", "value", "lambda", "effort", "format_version"]
    assert [float(row["value"]) for row in rows] == pytest.approx(archive["value"], abs=1e-12)
    assert archive["format_version"] == 1
    assert tb.solve(tb.load(json.loads(archive["record"].item())["configuration"])).at(
        0.5
    ) == pytest.approx(2.8444, abs=5e-5)


def test_out_never_leaves_half_a_file(shell, monkeypatch):
    def fill_the_disk(file, rows):
        file.write("half")
        raise OSError(28, "No space left on device")

    shell.write("v.csv", "earlier")
    monkeypatch.setattr("tensorbell._io.table.write_rows", fill_the_disk)
    shell.refuses("solve paper-1 --out v.csv", "No space left")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"v.csv": "earlier"}


@pytest.mark.parametrize(
    ("line", "title"),
    [
        ("solve paper-2", "effort"),
        ("solve production --set discretization.intervals=20", "output"),
        ("converge singular --levels 2", "relative error"),
    ],
)
def test_plots(shell, line, title):
    assert shell(f"{line} --plot v.svg")[0] == 0
    assert title in Path("v.svg").read_text()


def test_a_missing_extra_gives_the_command(shell, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    shell.refuses("solve paper-1 --plot v.png", 'pip install ".[plot]"')


def test_example_and_plugins(shell):
    assert "paper-2" in shell("example")[1]
    shell.write("p.toml", shell("example paper-2")[1])
    assert shell.json("solve p.toml --at 0.5")["values"] == pytest.approx([3.6638], abs=5e-5)
    assert "seed (default 0): The same seed gives the same run." in shell("plugins")[1]
    assert not any(entry["fault"] for entry in shell.json("plugins")["components"])


def test_help_imports_no_numpy():
    code = "import sys; from tensorbell._cli.main import run; run(['--help'])"
    code += "; sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, "simulate" in done.stdout) == (0, True)


def test_progress_shows_on_a_terminal_and_ctrl_c_stops_without_a_traceback():
    terminal, other_end = pty.openpty()
    arguments = ["solve", "american-put", "--set", "discretization.steps=100000"]
    process = subprocess.Popen(
        [*COMMAND, *arguments], stderr=other_end, env={**os.environ, "TERM": "xterm"}
    )
    os.close(other_end)
    shown = b""
    try:
        while b"time step" not in shown:
            shown += os.read(terminal, 4096)
        process.send_signal(signal.SIGINT)
        while b"Interrupted" not in shown:
            shown += os.read(terminal, 4096)
        assert process.wait(30) == 130
    finally:
        process.kill()
        os.close(terminal)
    assert b"Traceback" not in shown


@pytest.mark.parametrize("command", ["solve", "converge", "simulate"])
def test_a_wrong_point_is_refused_before_the_solve(shell, command):
    shell.refuses(f"{command} paper-1 --set engine.max_iterations=1 --at 7", "outside the domain")


def test_time_steps_without_a_horizon_get_a_note(shell):
    assert shell.json("solve paper-1 --at 0.5")["notes"] == []
    assert (
        "horizon" in shell.json("solve paper-1 --at 0.5 --set discretization.steps=9")["notes"][0]
    )
