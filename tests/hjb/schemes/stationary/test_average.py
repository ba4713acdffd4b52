import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import OD, Control, Diffusion, Impulse, Push, Regimes

REFLECTED = {"slope": 0}


def regulator(length=1.0, time=1.0, **changes):
    """The best control is u = -x / time, with the bias time x² and the gain time σ²."""
    keys = {
        "domain": {"x": (-4 * length, 4 * length)},
        "controls": {"u": Control()},
        "volatility": "sigma",
        "drift": "u",
        "reward": f"x^2 + ({time} * u)^2",
        "parameters": {"sigma": 0.5 * length / time**0.5},
        "boundary": REFLECTED,
    }
    return Diffusion(sense="min", criterion="average", **keys | changes)


@pytest.mark.parametrize(("length", "time"), [(1, 1), (1e5, 1e-6), (1e-4, 1e7)])
def test_the_regulator_in_any_units(length, time):
    found = tb.solve(regulator(length, time))
    assert found.at(0) == pytest.approx(0.25 * length**2, rel=1e-6)
    assert found.sample([length])["bias"] == pytest.approx([time * length**2], rel=1e-4)
    assert found.error_bound <= 1e-9


def test_the_sensitivity_of_the_gain_and_a_warm_start():
    found = tb.solve(regulator(), discretization=OD(intervals=200))
    assert found.derivative("sigma", at=1) == pytest.approx(2 * 0.5, rel=1e-4)
    again = tb.solve(regulator(), discretization=OD(intervals=300), start=found)
    assert again.at(0) == pytest.approx(0.25, rel=1e-6)


def test_the_bound_holds_the_mean_over_regimes():
    model = Diffusion(
        domain={"x": (0, 1)},
        volatility=1e-3,
        reward="pay + cos(2 * pi * x)",
        boundary="periodic",
        regimes=Regimes([[0, 1e-9], [3e-9, 0]]),
        parameters={"pay": [4, 8]},
        criterion="average",
    )
    found = tb.solve(model, discretization=OD(intervals=50))
    assert found.lower.max() <= 5 <= found.upper.min()
    assert found.error_bound <= 1e-8  # the bias reaches 1e9
    assert found.bias[25, 0] == 0


def test_a_gain_that_cancels_is_measured_against_the_rewards():
    model = Diffusion(
        domain={"x": (-1, 1)}, volatility=1, reward="x", boundary=REFLECTED, criterion="average"
    )
    found = tb.solve(model, discretization=OD(intervals=200))
    assert abs(found.at(0)) <= 1e-10
    assert found.bias[-1] == pytest.approx(2 / 3, rel=1e-3)
    assert not found.record.notes


@pytest.mark.parametrize(
    ("keys", "gain"),
    [
        # Back to 0 from ±b costs 1 / b² + b² / 6 for each unit of time.
        ({"impulses": [Impulse(to={"x": 0}, reward=1)]}, 2 / 6**0.5),
        # Reflection at ±b costs 1 / 2b + b² / 3.
        (
            {"singular": [Push(direction={"x": way}, reward=1) for way in (-1, 1)]},
            0.75 ** (2 / 3),
        ),
    ],
)
def test_interventions_take_no_time(keys, gain):
    model = regulator(controls={}, drift=0, reward="x^2", parameters={"sigma": 1}, **keys)
    found = tb.solve(model, discretization=OD(intervals=400))
    assert found.at(0) == pytest.approx(gain, rel=1e-3)


def test_two_variables():
    model = Diffusion(
        domain={"x": (-4, 4), "y": (-4, 4)},
        volatility={"x": 1, "y": 1},
        drift={"x": "-x", "y": "-2 * y"},
        reward="x^2 + y^2",
        boundary=REFLECTED,
        criterion="average",
    )
    assert tb.solve(model).at((1, 1)) == pytest.approx(1 / 2 + 1 / 4, rel=1e-3)


def test_a_gain_that_depends_on_the_start_is_refused():
    model = regulator(controls={}, drift="x - x^3", volatility=0, reward="x")
    with pytest.raises(tb.InputError, match="depends on the start"):
        tb.solve(model, discretization=OD(intervals=80))


def test_a_node_with_no_way_back_is_infinite():
    reward = "where(x > 2, inf, x^2 + 1)"
    model = regulator(
        controls={}, drift="x * (x - 1)", volatility=0, reward=reward, boundary=REFLECTED
    )
    found = tb.solve(
        model,
        discretization=OD(nodes=np.linspace(-4, 4, 81).round(9) + 0.05 * (np.arange(81) == 50)),
    )
    assert found.at(-1) == pytest.approx(1)
    assert found.at(1.5) == np.inf


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"discount_rate": 0.1}, "discount_rate"),
        ({"stopping": 0}, "stopping"),
        ({"boundary": 0}, "boundary"),
    ],
)
def test_what_ends_the_process_is_refused(changes, named):
    with pytest.raises(tb.InputError, match=named):
        regulator(**changes)
