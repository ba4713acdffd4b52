"""Which stored rows hold, and that none is lost."""

import csv
import errno
import os
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import tensorbell as tb

pytestmark = pytest.mark.usefixtures("shell")

# a u² = 36
PROBLEM = {"model": {"name": "bellman", "choices": [{"tensor": "a.tns", "rhs": 36}]}}
TENSOR = "model.choices.0.tensor"
RHS = "model.choices.0.rhs"


def write(name, entry):
    Path(f"{name}.tns").write_text(f"1 1 1 {entry}\n")


def run(vary, problem=PROBLEM, **options):
    """The values, the number of rows that were solved, and the notes."""
    counts = []
    found = tb.sweep(problem, vary, out="out.csv", progress=lambda *c: counts.append(c), **options)
    values = [round(row.values[0], 9) if row.values else row.status for row in found.rows]
    return values, len(counts) - 1, " ".join(found.notes)


def stored():
    return list(csv.DictReader(Path("out.csv").read_text().splitlines()))


@pytest.mark.parametrize(("edited", "values"), [("a", [2, 3]), ("b", [6, 2])])
def test_only_the_rows_of_an_edited_file_are_solved_again(edited, values):
    write("a", 1)  # which the problem names too
    write("b", 4)
    vary = {TENSOR: ["a.tns", "b.tns"]}
    assert run(vary) == ([6, 3], 2, "")
    assert run(vary) == ([6, 3], 0, "")
    write(edited, 9)
    found, count, notes = run(vary)
    assert (found, count, len(stored())) == (values, 1, 2)
    assert "has changed" in notes


def test_a_row_outlives_its_file():
    write("b", 4)
    run({TENSOR: ["b.tns"]})
    Path("b.tns").unlink()
    values, count, notes = run({TENSOR: ["b.tns"]})
    assert (values, count) == ([3], 0)
    assert "now missing" in notes


def test_rows_of_the_first_release_have_no_digest_and_are_kept_with_a_note():
    write("a", 1)
    write("b", 4)
    Path("out.csv").write_text(
        f"{TENSOR},value,status,iterations,error_bound,seconds,reason,problem,format_version\n"
        "b.tns,3.0,solved,1,1e-15,0.005,,p1f38f975c477f36,1\n"
        "c.tns,,failed,,,,There is no file c.tns.,p1f38f975c477f36,1\n"
    )
    write("c", 9)
    for count in (1, 0):
        found = run({TENSOR: ["b.tns", "c.tns"]})
        assert found[:2] == ([3, 2], count)
        assert "1 row without a digest" in found[2]
        write("a", 16)  # no row reads it


def test_a_row_that_lacked_its_file_is_tried_again():
    write("a", 1)
    vary = {TENSOR: ["a.tns", "b.tns"]}
    assert run(vary)[0] == [6, "failed"]
    write("b", 4)
    assert run(vary) == ([6, 3], 1, "")


def test_rows_that_all_lacked_a_file_of_the_problem_are_tried_again():
    assert run({RHS: [4, 9]})[0] == ["failed"] * 2
    write("a", 1)
    assert run({RHS: [4, 9]}) == ([2, 3], 2, "")


@pytest.mark.parametrize(("error", "count"), [(MemoryError, 1), (tb.NoSolutionError("None."), 0)])
def test_only_a_failure_that_may_pass_is_tried_again(monkeypatch, error, count):
    def fail(*_, **__):
        raise error

    write("a", 1)
    with monkeypatch.context() as patch:
        patch.setattr("tensorbell._sweep.job.solve", fail)
        assert run({RHS: [4]})[0] == ["failed"]
    assert run({RHS: [4]})[1] == count


def test_a_task_carries_only_its_own_files():
    class Counting(ThreadPoolExecutor):
        def submit(self, job, settings):
            carried.append(list(job.files.contents))
            return super().submit(job, settings)

    carried = []
    write("b", 4)
    write("c", 9)
    with Counting(1) as pool:
        assert run({TENSOR: ["b.tns", "c.tns"]}, executor=pool)[0] == [3, 2]
    assert carried == [["b.tns"], ["c.tns"]]


def test_a_second_sweep_in_this_process_is_refused_by_any_name_of_the_file():
    def intrude(done, total):
        with pytest.raises(tb.InputError, match="another sweep"):
            tb.sweep(PROBLEM, {RHS: [16]}, out="link.csv")

    write("a", 1)
    Path("link.csv").symlink_to("out.csv")
    tb.sweep(PROBLEM, {RHS: [4, 9]}, out="out.csv", progress=intrude)
    assert [row[RHS] for row in stored()] == ["4", "9"]
    assert sorted(path.name for path in Path().iterdir()) == ["a.tns", "link.csv", "out.csv"]


def test_the_lock_of_another_process_ends_with_its_kill():
    hold = (
        "import pathlib, tensorbell._sweep.lock as lock\n"
        "with lock.locked(pathlib.Path('out.csv')): print(flush=True); input()"
    )
    write("a", 1)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(tb.InputError, match="another sweep"):
            run({RHS: [4]})
        other.kill()
    assert run({RHS: [4]})[0] == [2]


@pytest.fixture
def limit_files():
    """Lets no file grow beyond a size, as a full disk would."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    yield lambda size=before[0]: resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    resource.setrlimit(resource.RLIMIT_FSIZE, before)
    signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_keeps_the_whole_rows_so_far(limit_files):
    def fill(done, total):
        if done == 2:
            limit_files(Path("out.csv").stat().st_size + 10)

    write("a", 1)
    with pytest.raises(tb.InputError, match=r"Cannot write out\.csv.*rows so far are kept"):
        tb.sweep(PROBLEM, {RHS: [1, 4, 9, 16]}, out="out.csv", progress=fill)
    limit_files()
    assert [row["format_version"] for row in stored()] == ["1", "1"]
    assert run({RHS: [1, 4, 9, 16]}) == ([1, 2, 3, 4], 2, "")


def test_no_room_to_sort_the_rows_is_only_a_note(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write("a", 1)
    run({RHS: [9]})
    monkeypatch.setattr(Path, "replace", full)
    values, _, notes = run({RHS: [4, 9]})
    assert (values, [row[RHS] for row in stored()]) == ([2, 3], ["9", "4"])
    assert "No space left" in notes


def test_an_executor_that_is_shut_down_ends_the_sweep():
    def stop(done, total):
        if done == 1:
            pool.shutdown(cancel_futures=True)

    write("a", 1)
    with ThreadPoolExecutor(1) as pool, pytest.raises(tb.SolveError, match="shut down"):
        tb.sweep(PROBLEM, {RHS: range(1, 1200)}, out="out.csv", executor=pool, progress=stop)
    assert {row["status"] for row in stored()} == {"solved"}


def test_varying_or_setting_what_nothing_reads_gets_a_note():
    write("a", 1)
    problem = {**PROBLEM, "parameters": {"j": 1, "k": 1, "m": 1}}
    vary = {"parameters.j": [1, 2], "parameters.k": [4], RHS: [4, "k"]}
    values, _, notes = run(vary, problem, overrides={"parameters.m": 2})
    assert values == [2] * 4
    assert [f"Nothing reads parameters.{name}" in notes for name in "jkm"] == [True, False, True]
