"""Stored sweeps and configurations outlive new options and new defaults.

`released_defaults.json` has the defaults of release 1.0, by the place of each class in a problem
file. A later release adds its new classes there; what is listed never changes.
"""

import json
from pathlib import Path

import attrs
import pytest

import tensorbell as tb
from tensorbell._config.forms import fields_of
from tensorbell._config.options import table_of
from tensorbell._plugins.registry import default_registry
from tensorbell_hjb import Diffusion

RELEASED = json.loads(Path(__file__).with_name("released_defaults.json").read_text("utf-8"))


def classes_within(place, cls):
    yield place, cls
    for key, field in fields_of(cls).items():
        yield from alternatives_within(f"{place}.{key}", field.forms)


def alternatives_within(place, forms):
    for form in forms.alternatives if forms else ():
        yield from classes_within(place, form.origin)
        yield from alternatives_within(place, form.items)


def first_default(field):
    """The default as the first release had it, according to the option's markers."""
    if field.former_default is not attrs.NOTHING:
        return table_of(field.former_default)
    if field.default is attrs.NOTHING:
        return "required"
    return table_of(field.default_for(None))


def broken_promises(place, cls, released):
    if not released.keys() & fields_of(cls).keys():
        return  # a new class, of which nothing is stored
    is_in_fingerprint = place.startswith("model ")
    for key, field in fields_of(cls).items():
        before = released.get(key)
        if first_default(field) == before or before == "required":
            continue
        if field.default is attrs.NOTHING:
            yield f"{place}.{key} is required, but stored problems lack it. Give it a default."
        elif key not in released:
            if is_in_fingerprint:
                yield (
                    f"{place}.{key} is new, and changes the fingerprints of stored sweeps. "
                    "Declare it with option(..., added=True)."
                )
        elif is_in_fingerprint or before is None:  # a configuration has no key for None
            yield (
                f"{place}.{key} had the default {before!r}, on which stored files rely. If the new "
                f"one means the same, declare option(..., former_default={before!r}); if not, "
                "keep the old one."
            )


def test_new_options_and_defaults_are_marked():
    faults = []
    places = set()
    for section in tb.Registry.installed().shelves():
        for name in section.names():
            if f"{section.kind} {name}" in RELEASED:
                for place, cls in classes_within(f"{section.kind} {name}", section.get(name)):
                    faults += broken_promises(place, cls, RELEASED.get(place, {}))
                    places.add(place)
    assert not faults, "\n".join(faults)
    assert places >= RELEASED.keys()


def test_an_unmarked_change_is_caught():
    @attrs.frozen
    class Later:
        size: int
        rate: float = tb.option(2.0, "Changed.")
        events: tuple[float, ...] = tb.option((), "New.")
        jumps: tuple[float, ...] = tb.option((), "New and marked.", added=True)
        guess: float | None = tb.option(None, "New, and without a key by default.")

    size, rate, events = broken_promises("model mine", Later, {"rate": 1.0})
    assert "size is required" in size
    assert "former_default=1.0" in rate
    assert "events is new" in events
    assert "added=True" in events


class Exit:
    def discretization(self):
        return Scheme()


class Scheme:
    def pose(self, model):
        raise NotImplementedError

    def solve(self, model, engine):
        exit_time = Diffusion(domain={"x": (0, 1)}, volatility=1, boundary=0, reward=model.pay)
        return tb.solve(exit_time)


@attrs.frozen
class Side(tb.Options):
    width: float = 1.0


@attrs.frozen
class First(Exit, tb.Options):
    sides: tuple[Side, ...]
    pay: float = 1.0
    rate: float = 0.0


@attrs.frozen
class LaterSide(Side):
    kind: str = tb.option("absorbing", "New in a nested class.", added=True)


@attrs.frozen
class Later(Exit, tb.Options):
    sides: tuple[LaterSide, ...]
    pay: float = 1.0
    rate: float | None = tb.option(None, "None now stands for 0.", former_default=0.0)
    events: tuple[float, ...] = tb.option((), "New.", added=True)
    labels: dict[str, float] = tb.option(attrs.Factory(dict), "New.", added=True)
    criterion: str = tb.option("discounted", "New.", added=True)


@pytest.fixture
def sweep_release(tmp_path, monkeypatch):
    """Sweeps a model into one file, as the release that registers the model's class would."""
    monkeypatch.setenv("TENSORBELL_DISABLE", tmp_path.name)  # for a default registry of our own

    def sweep(model, pays):
        default_registry().models.add("exit", type(model))
        return tb.sweep(model, {"model.pay": pays}, [0.5], out=tmp_path / "out.csv").rows

    return sweep


@pytest.mark.parametrize("given", [{}, {"events": [], "criterion": "discounted"}, {"rate": 0}])
def test_a_later_release_resumes_the_sweep_of_an_earlier_one(sweep_release, given):
    (stored,) = sweep_release(First([{}]), [1])
    kept, new = sweep_release(Later([{}], **given), [1, 2])
    assert kept == stored  # the time too, so it was not solved again
    assert new.values == pytest.approx([0.5])


@pytest.mark.parametrize(
    "model",
    [
        Later([{}], events=[0.5]),
        Later([{}], criterion="average"),
        Later([{}], labels={"a": 1}),
        Later([{}], rate=1),
        Later([{"kind": "reflecting"}]),
    ],
)
def test_a_new_option_that_is_used_makes_another_problem(sweep_release, model):
    sweep_release(First([{}]), [1])
    with pytest.raises(tb.InputError, match="a different problem"):
        sweep_release(model, [1, 2])


def test_a_configuration_lists_new_options_too():
    assert table_of(LaterSide()) == {"width": 1.0, "kind": "absorbing"}
