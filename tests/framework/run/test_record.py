import numpy as np
import pytest
from attrs import frozen

import tensorbell as tb
from oracles import example
from tensorbell_hjb import OD


@frozen(kw_only=True)
class Mine(OD):
    pass


@frozen(kw_only=True)
class WithFunction(OD):
    hook: object = print


@pytest.mark.parametrize("scheme", [Mine(intervals=8), WithFunction(intervals=8)])
def test_an_unregistered_scheme_solves_but_its_record_does_not(scheme):
    configuration = tb.solve(example("paper-1"), discretization=scheme).record.configuration
    name = type(scheme).__name__
    assert configuration["discretization"]["name"] == name
    with pytest.raises(tb.InputError, match=f"Unknown discretization '{name}'"):
        tb.load(configuration)


def test_a_record_that_says_auto_takes_the_models_own_scheme():
    configuration = tb.solve(example("paper-1")).record.configuration
    configuration["discretization"] = {"name": "auto", "intervals": 8}
    assert tb.solve(tb.load(configuration)).value.shape == (9,)


@pytest.mark.parametrize(
    ("rtol", "reason"), [(1e-3, "the error bound meets rtol"), (0, "no state can improve")]
)
def test_the_last_step_says_why_the_iteration_stopped(rtol, reason):
    history = tb.solve(example("paper-1", discretization__intervals=32), rtol=rtol).history
    assert [step.stop_reason for step in history] == [""] * (len(history) - 1) + [reason]


def test_a_subclass_without_slots_keeps_its_attributes_in_an_enclosure():
    class Scaled(tb.Solution):
        def __init__(self, scale):
            super().__init__(np.array([2.0]), np.array([0]), tb.Bracket(0.5, 0.5))
            object.__setattr__(self, "scale", scale)

        def at(self, point):
            return self.scale * super().at(point)

    assert Scaled(10).enclosure_at(0) == pytest.approx((15, 25))
