import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


def shell(line, folder):
    """Run in a shell, where `tensorbell` is the command's entry point."""
    program = "from tensorbell._cli.main import main; main()"
    command = f"tensorbell() {{ '{sys.executable}' -c '{program}' \"$@\"; }}"
    return subprocess.run(
        f"{command}; {line}", shell=True, cwd=folder, capture_output=True, text=True
    )


def test_full_standard_output_is_an_error_of_one_line(tmp_path):
    done = shell("tensorbell example paper-1 > /dev/full", tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: Cannot write the output: No space left on device.")
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize("redirection", ["2>&-", "2> /dev/full"])
def test_a_note_that_cannot_be_shown_does_not_fail_the_solve(tmp_path, redirection):
    done = shell(
        f"tensorbell solve paper-1 --set discretization.steps=3 --json {redirection}", tmp_path
    )
    assert done.returncode == 0
    assert "time steps are not used" in json.loads(done.stdout)["notes"][0]


def test_a_picture_that_does_not_fit_leaves_the_old_one(tmp_path):
    pytest.importorskip("matplotlib.font_manager")  # which also builds the cache of fonts
    (tmp_path / "value.pdf").write_text("old")
    done = shell("ulimit -f 4; tensorbell solve paper-1 --plot value.pdf", tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: Cannot write")
    assert done.stderr.count("\n") == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
