"""What `check` says about impulses and pushes."""

import pytest

import tensorbell as tb
from hjb.interventions.closed_forms import DIVIDEND, PAY_OUT, firm
from oracles import example
from tensorbell_hjb import Control, Impulse


def diagnosis(**keys):
    return tb.diagnose(tb.Problem(firm(**keys), {"discretization": {"intervals": 30}}))


@pytest.mark.parametrize(
    "keys",
    [
        {"singular": [PAY_OUT]},
        {"impulses": [Impulse({"x": "x - z"}, "z - 1", {"z": Control(from_=0.2)})]},
    ],
)
def test_moves_in_one_direction_are_weakly_chained(keys):
    found = diagnosis(**keys)
    assert found.wcdd
    assert not found.sdd
    assert found.findings["cycle"].data is None


def test_an_impulse_that_may_stay_is_a_cycle():
    found = diagnosis(impulses=[DIVIDEND])
    assert not found.wcdd
    assert "(x = 0.1) → (x = 0.1), by the impulse model.impulses[0] (z = 0)" in " ".join(
        str(found).split()
    )


def test_switching_back_and_forth_is_a_cycle():
    found = tb.diagnose(example("entry-exit", discretization__intervals=20))
    assert found.findings["cycle"].data["rows"] == [0, 1, 0]
    assert not found.under(found.failing_policy).wcdd
