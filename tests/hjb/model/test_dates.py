"""The dates of events, and those that formulas imply."""

import pytest

import tensorbell as tb
from tensorbell_hjb import Diffusion
from tensorbell_hjb._model.base import parsed_model

LINE = {"domain": {"x": (0, 1)}, "boundary": "constrained", "horizon": {"length": 1}}
TWO = {"rates": [[0, 0], [0, 0]]}


def test_dates_come_from_every_formula_and_regime():
    model = Diffusion(
        domain={"x": (0, 1)},
        horizon={"length": 1},
        volatility="1 + (t < switch)",
        stopping="t == 1/3",
        boundary="t > 0.1 * 7",
        regimes=TWO,
        parameters={"switch": [0.1, 0.2], "d": 0.7},
        events=[{"at": ["d", 1]}, {"at": {"from": 0, "to": 0.5, "points": 3}}],
    )
    assert parsed_model(model).dates() == pytest.approx([0, 0.1, 0.2, 0.25, 1 / 3, 0.5, 0.7, 1])


@pytest.mark.parametrize(
    ("reward", "events", "total"),
    [
        ("floor(12 * t)", [], 5.5),
        ("500 * (abs(t - 0.503) < 0.001)", [], 1),
        (lambda t: 1000 * ((t > 0.502) & (t < 0.503)), [{"at": [0.502, 0.503]}], 1),
    ],
)
def test_no_reward_falls_between_steps(reward, events, total):
    assert tb.solve(Diffusion(**LINE, reward=reward, events=events)).at(0.5) == pytest.approx(total)


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({"reward": "1 + regime"}, [1, 2]),
        ({"reward": lambda regime: 1 + regime}, [1, 2]),
        ({"reward": lambda regime=5: regime}, [5, 5]),
        ({"reward": "regime", "parameters": {"regime": 7}}, [7, 7]),
    ],
)
def test_regime_is_a_name_unless_it_is_taken(keys, values):
    assert tb.solve(Diffusion(**LINE, regimes=TWO, **keys)).value[3] == pytest.approx(values)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"at": [0.5, "4/3"]}, r"at\[1\] is '4/3' = 1.333.*outside the horizon"),
        ({"at": {"from": -0.25, "to": 1, "points": 3}}, r"from is -0.25.*outside the horizon"),
        ({"at": [0.5, "1/2"]}, "0.5 twice"),
        ({"at": []}, "empty"),
        ({"at": 0.5, "to": {"y": 1}}, r"Unknown key model.events\[0\].to.y"),
        ({"at": 0.5, "to": {"x": "U"}}, "unknown name 'U'"),
        ({"at": 0.5, "value": "log(U - 1)"}, r"events\[0\] is nan at x = 0, t = 0.5"),
    ],
)
def test_mistakes_are_named(event, words):
    with pytest.raises(tb.InputError, match=words):
        tb.solve(Diffusion(**LINE, events=[event]))
