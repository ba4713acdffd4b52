import json
import os
import shlex
from pathlib import Path

import pytest

# Tests run side by side, and idle BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import HealthCheck, settings

from tensorbell._cli.main import run

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

collect_ignore = ["benchmarks"]


class Shell:
    """Runs `tensorbell` in this process, in an empty folder."""

    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, line):
        self.capsys.readouterr()
        status = run(shlex.split(line))
        return status, *self.capsys.readouterr()

    def write(self, name, text, encoding="utf-8"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(text.encode(encoding))

    def json(self, line):
        status, out, err = self(f"{line} --json")
        assert status == 0, err
        return json.loads(out)

    def refuses(self, line, *words, status=2):
        got, out, err = self(line)
        assert (got, out) == (status, ""), err
        assert all(word in err for word in words), err


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Shell(capsys)
