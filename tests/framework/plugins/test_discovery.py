"""One bad plugin harms nobody else."""

import json
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from attrs import frozen

import tensorbell as tb
from oracles import example
from tensorbell._plugins import loader
from tensorbell._plugins.registry import _shared_registry, default_registry

HEAD = """
import tensorbell as tb

class Greedy:
    def pick(self, state):
        return state.unvisited(state.best.policy)

@tb.hookimpl
"""
HOOK = HEAD + "def tensorbell_register(registry):\n    "
GOOD = HOOK + "registry.pivots.add('mine', Greedy)"


@pytest.fixture
def install(shell, tmp_path, monkeypatch):
    """Lays a distribution on the path, as an installer would."""
    modules = []

    def install(name, source, entry_point=None, folder="."):
        module = name.replace("-", "_")
        modules.append(module)
        info = Path(folder, f"{module}-1.2.dist-info")
        shell.write(f"{folder}/{module}.py", source)
        shell.write(info / "METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n")
        entry_points = f"[tensorbell]\n{entry_point or module} = {module}\n"
        shell.write(info / "entry_points.txt", entry_points)
        return info

    monkeypatch.syspath_prepend(tmp_path)
    _shared_registry.cache_clear()
    yield install
    _shared_registry.cache_clear()
    for module in [*modules, "tb_parts"]:
        sys.modules.pop(module, None)


def python(code, *arguments):
    """Runs a new Python, which sees what was installed, and gives its output and its errors."""
    path = os.pathsep.join([str(Path.cwd()), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr


def test_a_good_plugin_is_used_and_recorded(shell, install):
    install("tb-good", GOOD)
    found = shell.json("solve paper-1 --set pivot.name=mine")
    assert (found["components"]["pivot"], found["versions"]["tb-good"]) == ("mine", "1.2")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import absent_library", "absent_library"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit('bye')", "bye"),
        (GOOD + "\n    raise RuntimeError('half way')", "half way"),
        (GOOD.replace("tensorbell_register", "tensorbell_registr"), "tensorbell_registr"),
        (GOOD.replace("(registry)", "(reg)"), "reg"),
        (GOOD.replace("@tb.hookimpl", ""), "hookimpl"),
        (HOOK + "registry.pivots.add('mine', 'absent_module:Rule')", "absent_module"),
        (HOOK + "registry.pivots.add('mine', Greedy())", "must be a class"),
        (GOOD.replace("def pick", "def choose"), "no method pick(self, state)"),
        (GOOD.replace("self, state", "self"), "must be pick(self, state)"),
    ],
)
def test_a_bad_plugin_is_named_and_everything_else_works(shell, install, source, cause):
    install("tb-bad", source)
    assert shell.json("solve paper-1 --at 0.5")["values"] == pytest.approx([2.8444], abs=5e-5)
    listed = "".join(shell("plugins")[1:])
    assert "tb-bad" in listed
    assert cause in listed
    shell.refuses("solve paper-1 --set pivot.name=mine", "tb-bad", cause)


def test_a_broken_command_or_bidder_harms_nobody(shell, install):
    bidder = """
class Eager:
    def bids(self, matrix):
        yield 0, self
    def factor(self, matrix, previous):
        raise RuntimeError("no licence")
"""
    install(
        "tb-bad",
        bidder
        + HOOK
        + "registry.commands.add('mine', 'absent:command'); "
        + "registry.linear_solvers.add('eager', Eager)",
    )
    assert shell("--help")[0] == 0
    shell.refuses("mine --flag", "tb-bad", "absent")
    found = shell.json("solve paper-1 --at 0.5")
    assert found["values"] == pytest.approx([2.8444], abs=5e-5)
    assert "tb-bad" in found["notes"][0]
    assert "no licence" in found["notes"][0]


@pytest.mark.parametrize("entry_point", [None, "same"])
def test_a_clash_names_both_until_one_is_switched_off(shell, install, monkeypatch, entry_point):
    install("tb-one", GOOD, entry_point)
    install("tb-two", GOOD, entry_point)
    shell.refuses("solve paper-1 --set pivot.name=mine", "tb-one", "tb-two", "TENSORBELL_DISABLE")
    assert shell("solve paper-1")[0] == 0
    monkeypatch.setenv("TENSORBELL_DISABLE", "tb_two")
    assert "tb-one" in shell.json("solve paper-1 --set pivot.name=mine")["versions"]


def test_the_bundled_plugins_have_no_privilege():
    with pytest.raises(tb.InputError, match="Unknown pivot 'locally-optimal'"):
        tb.solve(example("paper-1"), registry=tb.Registry.installed(disable=["pivots"]))


def test_a_notebook_registers_without_a_package_and_changes_nothing_global():
    @frozen
    class Mine(tb.Options):
        patience: int = tb.option(1, "Help.", least=1)

        def pick(self, state):
            return state.unvisited(state.best.policy)

    registry = tb.Registry.installed()
    registry.pivots.add("mine", Mine)
    found = tb.solve(example("paper-1", pivot__name="mine", pivot__patience=2), registry=registry)
    assert found.record.configuration["pivot"] == {"name": "mine", "patience": 2}
    with pytest.raises(tb.InputError, match="patience is 0. It must be at least 1"):
        Mine(0)
    with pytest.raises(tb.InputError, match="Unknown pivot"):
        tb.solve(example("paper-1"), pivot="mine")


def test_an_entry_point_may_have_the_name_of_a_bundled_one(shell, install):
    install("tb-good", GOOD, "solvers")
    status, out, err = shell("solve paper-1 --set pivot.name=mine --json")
    assert (status, err) == (0, "")
    assert json.loads(out)["components"]["solver"] == "newton"


@pytest.mark.parametrize(
    ("section", "name"),
    [("pivots", "locally-optimal"), ("solvers", "newton"), ("models", "diffusion")],
)
def test_a_bundled_component_keeps_its_name(shell, install, section, name):
    install("tb-rival", GOOD + f"; registry.{section}.add({name!r}, Greedy)")
    status, out, err = shell("solve paper-1 --at 0.5 --json")
    assert status == 0
    assert json.loads(out)["values"] == pytest.approx([2.8444], abs=5e-5)
    assert "tb-rival" not in json.loads(out)["versions"]
    assert f"{name!r} of tb-rival (plugin tb_rival) is left out" in err
    assert "tb-rival" in shell.json("solve paper-1 --set pivot.name=mine")["versions"]


def test_a_bundled_name_is_free_once_its_plugin_is_switched_off(shell, install, monkeypatch):
    install("tb-rival", GOOD.replace("mine", "locally-optimal"))
    monkeypatch.setenv("TENSORBELL_DISABLE", "pivots")
    assert "tb-rival" in shell.json("solve paper-1")["versions"]


def test_a_program_may_replace_any_component():
    class Mine:
        def pick(self, state):
            return state.unvisited(state.best.policy)

    registry = tb.Registry.installed()
    bundled = registry.pivots.get("random")
    registry.pivots.add("random", Mine)
    assert registry.pivots.get("random") is Mine
    assert registry.pivots.name_of(bundled) is None


NOISE = """
import ctypes, os, subprocess, sys
print("by print")
os.write(1, b"by descriptor")
subprocess.run([sys.executable, "-S", "-c", "print('by child')"])
if sys.__stdout__:
    sys.__stdout__.write("by original")
if os.name == "posix":
    ctypes.CDLL(None).printf(b"by C")
"""


def test_what_a_plugin_prints_goes_to_standard_error(shell, install):
    hook = "print('by hook'); registry.pivots.add('mine', 'tb_parts:Greedy')"
    install("tb-loud", NOISE + HOOK + hook)
    shell.write("tb_parts.py", "print('by lazy import')" + HOOK + "pass")
    main = "print(end=' '); from tensorbell._cli.main import main; main()"
    out, err = python(main, "solve", "paper-1", "--set", "pivot.name=mine", "--json")
    assert out.startswith(" {")  # what the program printed before stays where it was
    assert json.loads(out)["components"]["pivot"] == "mine"
    ways = ["print", "descriptor", "child", "original", "hook", "lazy import"]
    for way in ways + ["C"] * (os.name == "posix"):
        assert f"by {way}" in err


def test_a_plugin_that_prints_and_fails_leaves_an_example_whole(shell, install):
    expected = tb.Registry.installed().examples.get("paper-1").read_text("utf-8")
    install("tb-loud", "print('hello'); raise RuntimeError")
    _, out, err = shell("example paper-1")
    assert out == expected
    assert "hello" in err


SOLVE = """
import tensorbell as tb
model = {"name": "diffusion", "domain": {"x": [0, 1]}, "volatility": 1, "reward": 1, "boundary": 0}
VALUE = tb.solve(tb.load({"model": model})).at(0.5)
"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", ["tensorbell", "tb_eager", "tb_parts"])
@pytest.mark.parametrize("where", ["before the hook", "after the hook", "in a module it imports"])
def test_a_plugin_may_solve_when_it_is_imported(shell, install, capsys, first, where):
    sources = {
        "before the hook": SOLVE + GOOD,
        "after the hook": GOOD + SOLVE,
        "in a module it imports": "from tb_parts import VALUE\n" + GOOD,
    }
    install("tb-eager", sources[where], "a")
    shell.write("tb_parts.py", SOLVE)
    __import__(first)
    assert "mine" in default_registry().pivots.names()
    assert default_registry().faults == []
    assert "tb-eager" in tb.solve(example("paper-1"), pivot="mine").record.versions
    assert pytest.approx(0.25) == sys.modules["tb_eager"].VALUE
    assert capsys.readouterr().err == ""


def test_a_linear_solver_whose_module_solves_still_takes_part_in_auto(shell, install):
    solver = """
from tensorbell_solvers import SparseLU
class Mine(SparseLU):
    def bids(self, matrix):
        yield -1, self
"""
    install("tb-eager", HOOK + "registry.linear_solvers.add('mine', 'tb_parts:Mine')")
    shell.write("tb_parts.py", SOLVE + solver)
    __import__("tb_parts")
    assert tb.solve(example("paper-1")).record.components["linear_solver"] == "mine"


def test_threads_never_see_half_a_registry(install):
    install("tb-slow", "import time; time.sleep(0.1)" + GOOD)
    with ThreadPoolExecutor(4) as pool:
        seen = list(pool.map(lambda _: default_registry().pivots.names(), range(4)))
    assert all("mine" in names for names in seen)


LATE = (
    "import click, pathlib, tensorbell_hjb"
    + GOOD
    + """
    registry.readers.add(".one", lambda path, size: [[1.0]])
    registry.examples.add("late", pathlib.Path("late.toml"))
    registry.commands.add("late", click.Command("late", callback=lambda: print("ran")))
    registry.models.add("late", Late)

class Late(tensorbell_hjb.Diffusion):
    pass
"""
)


@pytest.mark.parametrize("kind", ["pivot", "reader", "example", "command", "model"])
def test_a_plugin_that_is_installed_while_python_runs_is_found(shell, install, kind):
    shell.write("late.toml", shell("example paper-1")[1])
    shell.refuses("solve paper-1 --set pivot.name=mine", "Unknown pivot")
    install("tb-late", LATE)
    match kind:
        case "pivot":
            assert "tb-late" in tb.solve(example("paper-1"), pivot="mine").record.versions
        case "reader":
            assert tb.read_tensor("a.one").size == 1
        case "example":
            assert shell("solve late")[0] == 0
        case "command":
            assert shell("late")[:2] == (0, "ran\n")
        case "model":
            model = __import__("tb_late").Late(domain={"x": (0, 1)}, volatility=1, boundary=0)
            (row,) = tb.sweep(model, {"model.reward": [1]}, [0.5]).rows
            assert row.values == pytest.approx([0.25])


def test_looking_again_keeps_what_the_user_added_or_disabled(install):
    registry = tb.Registry.installed(disable=["tb-off"])
    own = registry.pivots.get("random")
    registry.pivots.add("own", own)
    install("tb-late", GOOD + "; registry.pivots.add('own', Greedy)")
    install("tb-off", GOOD)
    assert registry.pivots.get("mine").__module__ == "tb_late"
    assert registry.pivots.get("own") is own
    with pytest.raises(tb.InputError, match="Unknown pivot"):
        tb.Registry().pivots.get("mine")


def test_a_plugin_is_tried_again_once_what_it_imports_is_installed(shell, install):
    install("tb-needy", "import tb_parts" + GOOD)
    with pytest.warns(UserWarning, match="tb-needy.*tb_parts"):
        registry = tb.Registry.installed()
    shell.write("tb_parts.py", "")
    assert registry.pivots.get("mine").__module__ == "tb_needy"
    assert registry.faults == []


def test_solving_does_not_look_again(monkeypatch):
    class Unregistered:
        def pick(self, state):
            return state.unvisited(state.best.policy)

    problem = example("paper-1")
    default_registry()
    monkeypatch.setattr(loader, "scan", lambda disabled: pytest.fail("It looked again."))
    assert tb.solve(problem, pivot=Unregistered()).record.components["pivot"].endswith("registered")


@pytest.mark.parametrize(
    ("file", "contents"),
    [
        ("entry_points.txt", b"[tensorbell]\nno equals sign\n"),
        ("entry_points.txt", b"[console_scripts]\nno equals sign\n"),
        ("entry_points.txt", b"[tensorbell]\ncaf\xe9 = tb_torn\n"),
        ("entry_points.txt", b"[tensorbell\nmine = tb_torn\n"),
        ("entry_points.txt", b"[tensorbell]\nmine = tb_torn\nmine = other\n"),
        ("entry_points.txt", b"\0" * 40),
        ("METADATA", b"Name: tb-torn\nAuthor: Ren\xe9\n"),
        ("METADATA", b""),
    ],
)
def test_a_damaged_distribution_is_skipped_with_a_warning(shell, install, file, contents):
    install("tb-good", GOOD)
    (install("tb-torn", GOOD) / file).write_bytes(contents)
    with pytest.warns(UserWarning, match=f"tb.torn was skipped, since {file}"):
        assert tb.Registry.installed().pivots.get("mine").__module__ == "tb_good"
    status, _, err = shell("example paper-1")
    assert status == 0
    assert err.startswith("Warning: The distribution tb")
    assert err.count("was skipped") == 1


def test_a_fault_is_no_error_where_warnings_are(install):
    install("tb-bad", "raise RuntimeError")
    with warnings.catch_warnings(record=True, action="error") as shown:
        assert "random" in tb.Registry.installed().pivots.names()
    assert "tb-bad" in str(shown[0].message)


def test_the_first_of_two_copies_on_the_path_counts(shell, install, monkeypatch, tmp_path):
    install("tb-good", GOOD)
    install("TB_Good", "raise RuntimeError", "old", folder="older")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path), str(tmp_path / "older")])
    registry = tb.Registry.installed()
    assert registry.faults == []
    assert [origin.distribution for origin in registry.pivots.origins("mine")] == ["tb-good"]
