import csv
import math
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

import tensorbell as tb
from oracles import COMMAND

# U = sqrt(c / r), however many steps are taken towards it.
PROBLEM = """
[model]
name = "diffusion"
domain = { x = [0, 1] }
discount_rate = "r"
power = { coefficient = "c", exponent = -1 }
boundary = "constrained"
[parameters]
r = 1
c = 1
[discretization]
intervals = 4
"""
SLOW = [
    "sweep",
    "p.toml",
    "--vary",
    "parameters.c=1:24:24",
    "--out",
    "out.csv",
    "--set",
    'model.horizon={ length = 1, terminal = "sqrt(c / r)" }',
    "--set",
    "discretization.steps=150",
]


def rows():
    return (
        list(csv.DictReader(Path("out.csv").read_text().splitlines()))
        if Path("out.csv").exists()
        else []
    )


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def assert_every_row_arrived_once():
    assert [(row["parameters.c"], row["status"]) for row in rows()] == [
        (str(c), "solved") for c in range(1, 25)
    ]
    assert [float(row["value"]) for row in rows()] == pytest.approx(
        [math.sqrt(c) for c in range(1, 25)]
    )


def test_the_command_writes_a_row_for_each_combination_and_failures_too(shell):
    shell.write("p.toml", PROBLEM)
    line = "sweep p.toml --vary parameters.c=1,4 --vary parameters.r=0:0.5:3 --at 0.5"
    assert shell(f"{line} --out out.csv --plot s.svg")[0] == 0
    assert [row["parameters.r"] for row in rows()] == ["0.0", "0.25", "0.5"] * 2
    assert [float(row["value at 0.5"] or 0) for row in rows()] == pytest.approx(
        [0, 2, 2**0.5, 0, 4, 8**0.5]
    )
    assert all("no solution" in row["reason"] for row in rows()[::3])
    assert "parameters.c = 4" in Path("s.svg").read_text()


def test_a_rerun_does_only_what_is_missing(shell):
    shell.write("p.toml", PROBLEM)
    tb.sweep("p.toml", {"parameters.c": [1, 4, 9]}, out="out.csv")
    before = rows()
    Path("out.csv").write_text(Path("out.csv").read_text()[:-9])  # as if killed while writing
    counts = []
    with ThreadPoolExecutor(2) as pool:
        found = tb.sweep(
            "p.toml",
            {"parameters.c": [4.0, 9, 16]},
            out="out.csv",
            executor=pool,
            progress=lambda *c: counts.append(c),
        )
    assert counts == [(1, 3), (2, 3), (3, 3)]
    assert [row.values[0] for row in found.rows] == pytest.approx([2, 3, 4])
    assert (rows()[0], rows()[3]) == (before[1], before[0])


def test_refusals_leave_the_results_alone(shell):
    shell.write("p.toml", PROBLEM)
    tb.sweep("p.toml", {"parameters.c": [1]}, out="out.csv")
    before = Path("out.csv").read_text()
    shell.refuses(
        "sweep p.toml --vary parameters.c=1 --set parameters.r=2 --out out.csv", "different problem"
    )
    shell.refuses("sweep p.toml --vary parameters.r=1 --out out.csv", "different problem")
    shell.refuses("sweep p.toml --vary model.drif=1,2 --out out.csv", "'drift'")
    shell.refuses("sweep p.toml --vary parameters.c=0:1 --out out.csv", "from:to:count")
    assert Path("out.csv").read_text() == before
    shell.write("mine.csv", "my notes")
    shell.refuses("sweep p.toml --vary parameters.c=1 --out mine.csv", "different problem")
    assert Path("mine.csv").read_text() == "my notes"


def test_formulas_stay_text_and_are_recognised_again(shell):
    shell.write("p.toml", PROBLEM)
    for _ in range(2):
        tb.sweep("p.toml", {"model.power.coefficient": ["-x + 2"]}, at=1, out="out.csv")
    assert [(row["model.power.coefficient"], float(row["value at 1"])) for row in rows()] == [
        ("'-x + 2", pytest.approx(1))
    ]


def test_workers_need_no_shared_disk(shell):
    class Remote(ThreadPoolExecutor):
        def submit(self, *job):
            Path("a.tns").unlink(missing_ok=True)
            return super().submit(*job)

    shell.write("a.tns", "1 1 1 1\n")
    shell.write("p.toml", 'model = { name = "bellman", choices = [{ tensor = "a.tns", rhs = 1 }] }')
    with Remote() as pool:
        found = tb.sweep("p.toml", {"model.choices.0.rhs": [4, 9]}, executor=pool)
    assert [row.values[0] for row in found.rows] == pytest.approx([2, 3])


class Fatal:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)

    def __str__(self):
        return "fatal"


def test_a_combination_that_kills_its_worker_is_a_row(shell):
    shell.write("p.toml", PROBLEM)
    found = tb.sweep("p.toml", {"parameters.c": [1, Fatal(), 9]}, workers=1)
    assert [row.status for row in found.rows] == ["solved", "crashed", "solved"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_finished_rows_survive(shell, how):
    shell.write("p.toml", PROBLEM)
    with subprocess.Popen(
        [*COMMAND, *SLOW, "--workers", "1"], stderr=subprocess.PIPE, text=True
    ) as process:
        wait_for(lambda: len(rows()) >= 2)
        process.send_signal(how)
        assert (
            "Traceback" not in process.communicate(timeout=60)[1]
        )  # so its workers have ended too
    kept = rows()
    assert 2 <= len(kept) < 24
    subprocess.run([*COMMAND, *SLOW], check=True)
    assert_every_row_arrived_once()
    assert all(row in rows() for row in kept)


def test_on_dask_with_a_worker_killed_part_way(shell):
    from distributed import LocalCluster

    shell.write("p.toml", PROBLEM)
    Path("elsewhere").mkdir()
    with ExitStack() as stack:

        def start(command, **options):
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        options = {
            "n_workers": 0,
            "host": "127.0.0.1",
            "dashboard_address": None,
            "scheduler_port": 0,
        }
        cluster = stack.enter_context(
            LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
        )
        worker = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--no-nanny",
            "--nthreads",
            "1",
        ]
        worker += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [start(worker, cwd="elsewhere") for _ in range(2)]
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        sweep = start([*COMMAND, *SLOW, "--scheduler", cluster.scheduler_address])
        wait_for(lambda: len(rows()) >= 3)
        workers[0].kill()
        assert len(rows()) < 24
        assert sweep.wait(120) == 0
    assert_every_row_arrived_once()
