"""A mistake in a component gets an error that names it and its method."""

import numpy as np
import pytest
from attrs import evolve, frozen

import tensorbell as tb
from oracles import example
from tensorbell.testing._samples import Posed, Sample
from tensorbell_hjb import Diffusion
from tensorbell_solvers import DenseLU, Newton

SAMPLE = Sample.of(3, "max")


def scaling_solver(factor):
    class Sloppy:
        def solve(self, *arguments):
            found = Newton().solve(*arguments)
            return evolve(found, value=factor * found.value)

    return Sloppy()


@pytest.mark.parametrize("model", [Posed(SAMPLE), example("paper-1"), example("american-put")])
def test_a_solver_that_is_far_off_is_refused(model):
    with pytest.raises(tb.PluginError, match=r"Sloppy .* misses the tolerance.*Sloppy\.solve"):
        tb.solve(model, solver=scaling_solver(1.3))


def test_a_solver_that_is_slightly_off_gets_a_note_and_an_honest_bound():
    found = tb.solve(Posed(SAMPLE), solver=scaling_solver(1 + 1e-7))
    assert (found.lower <= SAMPLE.solution).all()
    assert any("Sloppy is less exact than rtol" in note for note in found.record.notes)


@pytest.mark.parametrize("reward", ["1", "x - 0.5"])
def test_a_linear_solver_that_clips_is_blamed_and_not_rounding(reward):
    @frozen
    class Clipped:
        factor: object

        def solve(self, rhs, rtol):
            return np.maximum(self.factor.solve(rhs, rtol), 0)

    class Clipping:
        def factor(self, matrix, previous):
            return Clipped(DenseLU().factor(matrix, None))

    model = Diffusion(domain={"x": (0, 1)}, volatility=1, reward=reward, boundary=0)
    with pytest.raises(tb.PluginError, match=r"linear solver Clipping misses the tolerance"):
        tb.solve(model, discretization={"intervals": 20}, linear_solver=Clipping())


@pytest.mark.parametrize(
    ("method", "replacement", "fault"),
    [
        ("first", lambda self: [0] * 6, "type list"),
        ("first", lambda self: 1 / 0, "ZeroDivisionError"),
        ("equation", lambda self, policy: None, "returned None"),
        ("equation", lambda self, policy: SAMPLE.equation(policy[:3]), "right side of shape"),
        ("best", lambda self, value, policy: (policy, value), "type tuple"),
        ("best", lambda self, value, policy: tb.Best(policy[1:], value), r"shape \(5,\)"),
        ("best", lambda self, value, policy: tb.Best(policy + 0.5, value), "dtype float64"),
        ("best", lambda self, value, policy: tb.Best(policy, value[:, None]), r"shape \(6, 1\)"),
        ("best", lambda self, value, policy: self.absent, "AttributeError"),
        ("bracket", lambda self, value, best: 0.1, "type float"),
    ],
)
def test_a_faulty_policy_set(method, replacement, fault):
    methods = {method: replacement, "discretization": lambda self: tb.Direct()}
    model = type("Faulty", (Sample,), methods).of(3, "max")
    with pytest.raises(tb.PluginError, match=rf"{fault}.*Faulty\.{method}"):
        tb.solve(model)


def test_a_policy_set_that_sees_a_gain_and_does_not_switch():
    class Idle(Sample):
        def best(self, value, policy):
            return tb.Best(policy, SAMPLE.best(value, policy).residual)

        def discretization(self):
            return tb.Direct()

    with pytest.raises(tb.PluginError, match=r"switched no state.*Idle\.best"):
        tb.solve(Idle.of(3, "max"))


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("pivot", "pick"),
        ("solver", "solve"),
        ("linear_solver", "factor"),
        ("operator", "build"),
        ("kernels", "accelerate"),
    ],
)
@pytest.mark.parametrize("body", [lambda *_: "text", lambda *_: {}["key"]])
def test_a_faulty_component_is_named_as_it_was_registered(kind, method, body):
    registry = tb.Registry.installed()
    (section,) = (section for section in registry.shelves() if section.kind == kind)
    section.add("mine", type("Faulty", (), {method: body}))
    with pytest.raises(tb.PluginError) as caught:
        tb.solve(Posed(SAMPLE), registry=registry, **{kind: "mine"})
    assert f"Faulty.{method}" in str(caught.value)
    assert "'mine'" in str(caught.value)


def test_a_components_own_exception_reaches_the_caller():
    class EnoughError(Exception):
        pass

    class Impatient:
        def pick(self, state):
            raise EnoughError

    with pytest.raises(EnoughError):
        tb.solve(Posed(SAMPLE), pivot=Impatient())
