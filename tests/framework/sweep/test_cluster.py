"""Dask clusters that lack something or are lost. Each is started here, on the loopback."""

import csv
import json
import logging
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import tensorbell as tb
from tensorbell._sweep.cluster import connected

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PROBLEM = 'model = { name = "bellman", choices = [{ tensor = "a.tns", rhs = 1 }] }'
COMMAND = "sweep p.toml --vary model.choices.0.rhs=1,4,9 --out out.csv --scheduler"
MANY = {"model.choices.0.rhs": range(1, 201)}


@pytest.fixture(autouse=True)
def _problem(shell):
    shell.write("a.tns", "1 1 1 1\n")
    shell.write("p.toml", PROBLEM)


@pytest.fixture
def cluster():
    """A scheduler in this process, as are any workers that `scale` adds."""
    import dask
    from distributed import LocalCluster

    started = LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    yield started
    with dask.config.set({"distributed.comm.timeouts.connect": 0.2}):  # if the test stopped it
        started.close()


@contextmanager
def running(*arguments):
    with subprocess.Popen([sys.executable, *arguments], stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def on_waiting(act):
    """Call `act` when the sweep first says that it waits. Yields what it says."""

    class Listener(logging.Handler):
        def emit(self, record):
            said.append(record.getMessage())
            if len(said) == 1:
                act()

    said = []
    logger = logging.getLogger("tensorbell.cluster")
    logger.addHandler(listener := Listener())
    try:
        yield said
    finally:
        logger.removeHandler(listener)


def statuses():
    return [row["status"] for row in csv.DictReader(Path("out.csv").read_text().splitlines())]


def test_we_say_that_we_wait_for_a_worker_and_go_on_when_it_comes(shell, cluster):
    address = cluster.scheduler_address
    shell.refuses(f"{COMMAND} {address} --wait 0", "no worker", address, status=1)
    with on_waiting(lambda: cluster.scale(1)) as said:
        rows = shell.json(f"{COMMAND} {address}")["rows"]
    assert "Waiting for a worker" in said[0]
    assert [row["values"][0] for row in rows] == pytest.approx([1, 2, 3])


@pytest.mark.parametrize(("lost", "words"), [("worker", "last worker"), ("scheduler", "stopped")])
def test_a_lost_cluster_is_an_error_and_the_rows_are_kept(cluster, lost, words):
    def lose(done, total):
        if done == 3:
            cluster.sync((cluster.workers[0] if lost == "worker" else cluster.scheduler).close)

    cluster.scale(1)
    cluster.wait_for_workers(1)
    with (
        connected(cluster.scheduler_address) as executor,
        pytest.raises(tb.SolveError, match=words),
    ):
        tb.sweep("p.toml", MANY, out="out.csv", executor=executor, wait=0.5, progress=lose)
    assert 3 <= len(statuses()) < 200
    assert set(statuses()) == {"solved"}


def test_a_worker_without_tensorbell(shell, cluster):
    worker = (
        "import sys; sys.modules['tensorbell'] = None\n"
        "from distributed.cli.dask_worker import main; main()"
    )
    address = cluster.scheduler_address
    with running("-c", worker, address, "--no-nanny", "--nthreads", "1", *LOOPBACK):
        shell.refuses(f"{COMMAND} {address} --wait 120", "cannot import Tensorbell", status=1)
    assert statuses() == []


def test_a_killed_scheduler(shell):
    options = ["--port", "0", "--scheduler-file", "scheduler.json", *LOOPBACK]
    with running("-m", "distributed.cli.dask_scheduler", *options) as scheduler:
        file = Path("scheduler.json")
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        with on_waiting(scheduler.kill):
            shell.refuses(f"{COMMAND} {address}", "is lost", "killed", status=1)
