"""One bad plugin harms nobody else."""

import sys

import pytest
from attrs import frozen

import tensorbell as tb
from oracles import example
from tensorbell._plugins.registry import _discover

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

    def install(name, source, entry_point=None):
        modules.append(module := name.replace("-", "_"))
        shell.write(f"{module}.py", source)
        shell.write(
            f"{module}-1.2.dist-info/METADATA",
            f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n",
        )
        shell.write(
            f"{module}-1.2.dist-info/entry_points.txt",
            f"[tensorbell]\n{entry_point or module} = {module}\n",
        )
        monkeypatch.syspath_prepend(tmp_path)
        _discover.cache_clear()

    yield install
    _discover.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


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
