"""The manual is true: its code and commands run, and its reference is that of the code."""

import importlib
import os
import re
import runpy
import subprocess
import sys

import pytest

from oracles import ROOT, blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PLUGIN = ROOT / "docs/example_plugin"
RUNNABLE = [page for page in PAGES if re.search("```(python|sh)", page.read_text("utf-8"))]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_code_and_commands_run(shell, page):
    scope = {}
    for name, language, text in blocks(page):
        if name:
            shell.write(name, text)
        elif language == "python":
            exec(text, scope)
        elif language == "sh" and page.stem != "plugins":  # test_installed.py runs the tutorial
            for line in re.findall("^tensorbell (.*)", text, re.MULTILINE):
                command, _, target = line.partition(" > ")
                status, out, err = shell(command)
                assert status == 0, err
                shell.write(target or os.devnull, out)


def test_the_gallery_shows_every_example():
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    bundled = (ROOT / "plugins/tensorbell_hjb/examples").glob("*.toml")
    assert set(re.findall(r"\(img/(.*)\.png\)", gallery)) == {path.stem for path in bundled}


def test_the_tutorial_shows_the_example_package():
    shown = {name: text for name, _, text in blocks(ROOT / "docs/plugins.md") if name}
    names = [
        path.relative_to(PLUGIN).as_posix()
        for pattern in ("*.toml", "src/*/*.py", "tests/*.py")
        for path in PLUGIN.glob(pattern)
    ]
    assert shown == {name: f'--8<-- "example_plugin/{name}"\n' for name in names}


def test_the_example_package_passes_its_tests():
    path = os.pathsep.join([str(PLUGIN / "src"), *sys.path])
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    environment = {**os.environ, "PYTHONPATH": path, "PYTEST_ADDOPTS": ""}
    done = subprocess.run(command, cwd=PLUGIN, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_example_package_uses_public_names_alone():
    for path in PLUGIN.glob("src/*/*.py"):
        assert not re.findall(r"\._[a-z]\w*|import _\w+", path.read_text("utf-8")), path


def test_the_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs/generate.py"))["reference"]()
    assert (ROOT / "docs/reference.md").read_text("utf-8") == written, "run python docs/generate.py"


def test_it_builds_in_strict_mode_with_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    command += ["-f", ROOT / ".mkdocs.yml", "-d", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "class Simplex" in (tmp_path / "plugins/index.html").read_text("utf-8")
    for page in (ROOT / "docs/api").glob("*.md"):
        module = importlib.import_module(page.stem)
        html = (tmp_path / "api" / page.stem / "index.html").read_text("utf-8")
        assert [name for name in module.__all__ if f'id="{page.stem}.{name}"' not in html] == []
