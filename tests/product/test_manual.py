"""The manual is true: its code and commands run, and its reference is that of the code."""

import os
import re
import runpy
import subprocess
import sys

import pytest

from oracles import ROOT, blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUNNABLE = [page for page in PAGES if re.search("```(python|sh)", page.read_text("utf-8"))]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_code_and_commands_run(shell, page):
    scope = {}
    for name, language, text in blocks(page):
        if name:
            shell.write(name, text)
        elif language == "python":
            exec(text, scope)
        elif (
            language == "sh" and page.stem != "plugins"
        ):  # that tutorial runs in a clean environment
            for line in re.findall("^tensorbell (.*)", text, re.MULTILINE):
                command, _, target = line.partition(" > ")
                status, out, err = shell(command)
                assert status == 0, err
                shell.write(target or os.devnull, out)


def test_the_tutorial_shows_the_example_package():
    shown = {name: text for name, _, text in blocks(ROOT / "docs/plugins.md") if name}
    package = ROOT / "docs/example_plugin"
    files = [
        path for pattern in ("*.toml", "src/*/*.py", "tests/*.py") for path in package.glob(pattern)
    ]
    assert shown == {
        path.relative_to(package).as_posix(): path.read_text("utf-8") for path in files
    }


def test_the_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs/generate.py"))["reference"]()
    assert (ROOT / "docs/reference.md").read_text("utf-8") == written, "run python docs/generate.py"


def test_it_builds_in_strict_mode(tmp_path):
    command = [
        sys.executable,
        "-m",
        "mkdocs",
        "build",
        "--strict",
        "-f",
        ROOT / ".mkdocs.yml",
        "-d",
        tmp_path,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
