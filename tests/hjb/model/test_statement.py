"""What a user may state, and what is refused."""

import math
import pickle

import pytest

import tensorbell as tb
from hjb.models import UNIT, solve
from tensorbell_hjb import DO, OD, Diffusion, Effort, Horizon, PowerTerm, Regimes


def test_functions_take_arguments_by_name():
    common = {
        "controls": {"lambda": {"values": [-1, 1]}},
        "volatility": 0.2,
        "discount_rate": 1,
        "reward": "x",
        "boundary": 1,
    }
    formula = solve(**common, drift="lambda * x").value
    assert solve(**common, drift=lambda lambda_, x: lambda_ * x).value == pytest.approx(formula)
    assert solve(**common, drift=lambda **at: at["lambda"] * at["x"]).value == pytest.approx(
        formula
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"volatility": "sqrt(x - 0.5)"}, r"model.volatility is nan at x = 0.015625"),
        ({"effort": Effort(1, "x - 0.5")}, r"model.effort.cost is -0.48.* positive"),
        ({"effort": Effort(1, 1), "power": PowerTerm(1, -1)}, "Keep one"),
        ({"effort": Effort(1, 1), "reward": -1}, "two solutions"),
        ({"effort": Effort(1, 1), "boundary": -1}, "boundary.*nonnegative"),
        ({"power": PowerTerm(1, 1)}, "below 1"),
        ({"power": PowerTerm(-1, 0.5)}, "coefficient.*nonnegative"),
        ({"boundary": "constrained"}, "at x = 0 every choice"),
        ({"boundary": "constraind"}, "Did you mean 'constrained'"),
        ({"boundary": {"lower": 0}}, "upper end of x"),
        ({"boundary": {"slop": 0}}, "Did you mean 'slope'"),
        ({"drift": "t"}, "unknown name 't'"),
        ({"drift": lambda y: y}, "arguments go by name"),
        ({"drift": lambda x: math.sin(x)}, "vectorize"),
        ({"controls": {"x": {"values": [1]}}}, "'x' is taken"),
        ({"controls": {"a": {"from": 0, "points": 3}}}, "from, to and points"),
        ({"regimes": Regimes([[1, 1], [1, 0]])}, r"rates\[0\]"),
        ({"parameters": {"p": [1, 2]}}, "needs model.regimes"),
        ({"domain": {"x": (1, 0)}}, r"\[lower, upper\]"),
        ({"scheme": OD(nodes=[0, 0.5, 0.4, 1])}, "rise from 0 to 1"),
        ({"scheme": OD(cluster=7)}, r"must lie in \[0, 1\]"),
        ({"scheme": OD(intervals=10**12)}, "GB of memory"),
        (
            {"scheme": OD(steps=1), "horizon": Horizon(1), "discount_rate": -50},
            "Raise discretization.steps",
        ),
        ({"scheme": DO(), "effort": Effort(1, 1)}, "effort_max is missing"),
        ({"scheme": DO(effort_max=1), "effort": Effort(1, 1), "sense": "min"}, "game"),
    ],
)
def test_refusals_name_the_cause(changes, message):
    with pytest.raises(tb.InputError, match=message):
        solve(**{"volatility": 1, "boundary": 1, **changes})


def test_a_model_and_its_solution_survive_pickling():
    model = Diffusion(domain=UNIT, volatility="sqrt(2)", reward=2, boundary=0)
    copy = pickle.loads(pickle.dumps(tb.solve(model)))
    assert copy.model == model
    assert copy.at(0.5) == pytest.approx(0.25)
    assert tb.solve(copy.model).at(0.5) == pytest.approx(0.25)


def test_a_model_prints_as_its_sizes():
    assert repr(tb.load("entry-exit").model) == (
        "<Diffusion: P in [0, 40], 2 regimes, 1 impulse; sense='max'>"
    )
