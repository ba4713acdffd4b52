import math
import tracemalloc

import numpy as np
import pytest
from scipy.stats import norm

import tensorbell as tb
from oracles import orders
from tensorbell_hjb import DO, OD, Cluster, Control, Diffusion, Effort, Horizon, PowerTerm, Regimes

UNIT = {"x": (0, 1)}
ROOT_2 = math.sqrt(2)


def solve(scheme=None, **model):
    return tb.solve(
        Diffusion(**{"domain": UNIT, **model}), discretization=scheme or OD(intervals=64)
    )


def merton(aversion, impatience=0.1, **more):
    return Diffusion(
        domain=UNIT,
        controls={"z": Control(values=(0, 0.1 / aversion, 0.7))},
        volatility=0.1,
        discount_rate="delta - (1 - R) * (0.02 + 0.1 * z - R * z^2 / 2)",
        power=PowerTerm("R", "1 - 1 / R"),
        sense="max" if aversion < 1 else "min",
        boundary={"slope": 0},
        parameters={"R": aversion, "delta": impatience},
        **more,
    )


def consumption_rate(aversion, impatience=0.1):
    return (impatience - (1 - aversion) * (0.02 + 0.01 / (2 * aversion))) / aversion


@pytest.mark.parametrize("aversion", [0.1, 0.25, 0.5, 0.8, 1.5, 2, 5, 20])
def test_merton_at_any_risk_aversion(aversion):
    """From R = 2 on the largest position has a negative discount, which the optimum avoids."""
    found = tb.solve(merton(aversion), discretization=OD(intervals=16))
    assert found.value == pytest.approx(consumption_rate(aversion) ** -aversion, rel=1e-9)
    assert found.error_bound < 1e-8


@pytest.mark.parametrize(("aversion", "impatience"), [(0.5, 0.01), (0.5, 0.0149), (2, -0.03)])
def test_too_patient_an_investor_has_no_solution(aversion, impatience):
    with pytest.raises(tb.NoSolutionError, match="no solution.*discount"):
        tb.solve(merton(aversion, impatience), discretization=OD(intervals=16))


@pytest.mark.parametrize("aversion", [0.5, 2])
@pytest.mark.parametrize(("stepping", "order"), [("bdf2", 2), ("euler", 1)])
def test_order_in_time_with_a_power(aversion, stepping, order):
    rate = consumption_rate(aversion)
    exact = (1 / rate + (1 - 1 / rate) * math.exp(-5 * rate)) ** aversion
    model = merton(aversion, horizon=Horizon(5, 1))
    found = [
        tb.solve(model, discretization=OD(intervals=4, steps=n, stepping=stepping))
        for n in (100, 200, 400)
    ]
    assert orders([f.at(0.5) - exact for f in found]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("aversion", [0.5, 2])
def test_no_bequest_gives_the_positive_root(aversion):
    rate = consumption_rate(aversion)
    found = tb.solve(
        merton(aversion, horizon=Horizon(5, 0)), discretization=OD(intervals=4, steps=400)
    )
    assert found.at(0.5) == pytest.approx(((1 - math.exp(-5 * rate)) / rate) ** aversion, rel=0.02)


@pytest.mark.parametrize("exponent", [-2.5, -1, 0, 0.5])
@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("cluster", [None, Cluster(0.5, 0.2)])
def test_second_order_with_slopes_powers_and_uneven_nodes(exponent, sense, cluster):
    """U = e^x, under the choice of drift that `sense` prefers."""
    best = 1 if sense == "max" else -1
    model = Diffusion(
        domain=UNIT,
        controls={"a": Control(values=(-1, 1))},
        volatility=ROOT_2,
        drift="a",
        discount_rate=3,
        power=PowerTerm(lambda x: (2 - best) * np.exp((1 - exponent) * x), exponent),
        sense=sense,
        boundary={"slope": "exp(x)"},
    )
    found = [
        tb.solve(model, discretization=OD(intervals=n, cluster=cluster)) for n in (40, 80, 160)
    ]
    assert orders([abs(f.value - np.exp(f.grid["x"])).max() for f in found]) == pytest.approx(
        2, abs=0.1
    )
    assert (found[-1].controls["a"] == best).all()


def test_upwind_is_first_order_and_central_stays_monotone():
    model = {"volatility": ROOT_2, "drift": 2, "boundary": "exp(-2 * x)"}
    errors = [
        solve(OD(intervals=n, differences="upwind"), **model).at(0.5) - math.exp(-1)
        for n in (64, 128)
    ]
    assert orders(errors) == pytest.approx(1, abs=0.05)
    layer = solve(volatility=0.01, drift=1, boundary="x").value
    assert (np.diff(layer) >= -1e-15).all()


def test_a_parabola_is_exact_on_given_nodes():
    found = solve(OD(nodes=[0, 0.01, 0.3, 0.35, 1]), volatility=ROOT_2, reward=2, boundary=0)
    assert found.value == pytest.approx(found.grid["x"] * (1 - found.grid["x"]))


def test_a_kinked_payoff_converges_at_second_order():
    d1 = (0.05 + 0.02) / 0.2
    black_scholes = 100 * math.exp(-0.05) * norm.cdf(0.2 - d1) - 100 * norm.cdf(-d1)
    model = Diffusion(
        domain={"s": (0, 400)},
        volatility="0.2 * s",
        drift="0.05 * s",
        discount_rate=0.05,
        horizon=Horizon(1, "max(100 - s, 0)"),
        boundary={"lower": "100 * exp(-0.05 * (1 - t))", "upper": 0},
    )
    study = tb.converge(model, 3, at=100, discretization=OD(intervals=200, steps=20))
    assert study.levels[-1].resolution == {"intervals": 1600, "steps": 160}
    errors = [level.value - black_scholes for level in study.levels]
    assert orders(errors) == pytest.approx(2, abs=0.1)
    assert study.discretization_error == pytest.approx(abs(errors[-1]), rel=0.05)


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        ({"volatility": 1, "stopping": "t <= 0.5", "horizon": Horizon(1, 0)}, 1e-9),
        ({"volatility": "a", "horizon": Horizon(1, "x > 0.5")}, 0.01),
        ({"drift": "1000 * a", "horizon": Horizon(1, "x")}, 1e-3),
    ],
)
def test_second_order_steps_do_not_overshoot_a_jump(model, tolerance):
    """No payoff exceeds 1, and 1 can be had from anywhere."""
    found = solve(controls={"a": Control(values=(0, 10))}, boundary={"slope": 0}, **model)
    assert found.value == pytest.approx(1, abs=tolerance)


def test_a_power_that_decays_faster_than_the_steps_stays_positive():
    found = solve(
        OD(intervals=4, steps=10),
        discount_rate=50,
        horizon=Horizon(1, 1),
        power=PowerTerm(1, 0.5),
        boundary="constrained",
    )
    assert found.value == pytest.approx(50**-2, rel=0.01)


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
def test_a_value_of_exactly_zero(kernels):
    model = Diffusion(
        domain=UNIT,
        sense="min",
        controls={"a": Control(values=(1, 0))},
        volatility=1,
        discount_rate=1,
        power=PowerTerm("a", -1),
        boundary=0,
    )
    assert not tb.solve(model, kernels=kernels).value.any()


def test_idling_is_not_stopping():
    found = solve(volatility=1, stopping=-1, boundary={"slope": 0})
    assert not found.value.any()
    assert not found.stopped.any()


def test_coefficients_and_slopes_move_with_time():
    """U = (1 + t) x² is held exactly."""
    found = solve(
        OD(intervals=8, steps=5),
        volatility="1 + t",
        reward="-x^2 - (1 + t)^3",
        horizon=Horizon(1, "2 * x^2"),
        boundary={"slope": "2 * (1 + t) * x"},
    )
    assert found.value == pytest.approx(found.grid["x"] ** 2, abs=1e-10)


def perpetual_put(**more):
    return Diffusion(
        domain={"s": (0, 400)},
        controls={"sigma": Control(values=(0.2, 0.4))},
        volatility="sigma * s",
        drift="0.05 * s",
        discount_rate=0.05,
        stopping="max(100 - s, 0)",
        boundary={"lower": 100, "upper": "(800 / 13) * (s * 13 / 500)^(-0.625)"},
        **more,
    )


def test_stopping_takes_tens_of_solves_on_a_fine_grid():
    found = tb.solve(perpetual_put(), discretization=OD(intervals=100_000))
    assert found.at(100) == pytest.approx(800 / 13 * 2.6**-0.625, abs=1e-6)
    assert found.grid["s"][found.stopped].max() == pytest.approx(500 / 13, abs=0.01)
    assert found.record.inner_iterations < 80


def test_a_free_boundary_that_crosses_many_nodes_in_a_step():
    model = perpetual_put(horizon=Horizon(1, "max(100 - s, 0)"))
    counts = [
        tb.solve(model, discretization=OD(intervals=n, steps=5)).iterations for n in (4000, 32_000)
    ]
    assert counts[1] < 2.5 * counts[0]


@pytest.mark.parametrize(("sense", "reward"), [("min", 1), ("max", -1)])
def test_waiting_for_ever_is_avoided(sense, reward):
    found = solve(
        OD(intervals=2000),
        controls={"a": Control(values=(0, -1, 1))},
        drift="a",
        reward=reward,
        sense=sense,
        boundary=0,
    )
    assert found.value == pytest.approx(reward * np.minimum(found.grid["x"], 1 - found.grid["x"]))
    assert found.error_bound < 1e-9


def test_waiting_for_ever_at_no_cost_is_worth_nothing():
    model = {"controls": {"a": Control(values=(0, 1))}, "drift": "a", "boundary": 1}
    assert solve(**model, sense="min").at(0.5) == 0
    assert solve(**model, sense="max").at(0.5) == pytest.approx(1)


def test_a_choice_with_a_negative_discount_is_avoided_or_fatal():
    model = {
        "controls": {"a": Control(values=(-1, 0.5))},
        "discount_rate": "a",
        "reward": "2 + a",
        "volatility": 0.1,
        "boundary": {"slope": 0},
    }
    assert solve(**model, sense="min").value == pytest.approx(5)
    with pytest.raises(tb.NoSolutionError):
        solve(**model, sense="max")


def test_a_state_constraint():
    """Investment at the rate 1/2 is best everywhere, so U = 5/4 + 3 k / 2."""
    found = solve(
        domain={"k": (0, 10)},
        controls={"i": Control(from_=0, to=2, points=21)},
        drift="i - 0.1 * k",
        discount_rate=0.1,
        reward="0.3 * k - i - i^2 / 2",
        boundary="constrained",
    )
    assert found.value == pytest.approx(1.25 + 1.5 * found.grid["k"])
    assert not found.record.notes


def test_regimes_stay_in_a_band():
    found = solve(
        volatility=0.3,
        discount_rate="eta",
        effort=Effort(1, 1),
        regimes=Regimes([[-0.1, 0.1], [0.1, 0]]),
        boundary={"slope": 0},
        parameters={"eta": [0.225, -0.01875]},
    )
    assert found.value == pytest.approx(np.tile([2, 4], (65, 1)))
    assert found.at("x=0.5,regime=1") == pytest.approx(4)
    assert found.record.components["linear_solver"] == "banded"


def test_controls_that_share_no_coefficient_are_never_multiplied_out():
    many = Control(from_=0, to=2, points=501)
    found = solve(
        controls=dict.fromkeys("abc", many),
        volatility="a",
        discount_rate="1 + b",
        reward="c * (2 - c)",
        boundary=1,
    )
    assert found.value == pytest.approx(1)
    assert found.controls["c"] == pytest.approx(1)
    assert any("best b is 0, the end of its range" in note for note in found.record.notes)


@pytest.mark.parametrize("operator", ["auto", "sparse"])
def test_negative_gain_zero_ends_and_stopping_under_any_storage(operator):
    model = Diffusion(
        domain=UNIT,
        volatility=0.5,
        discount_rate=1,
        reward="x",
        effort=Effort("x - 0.5", 1),
        stopping=0.25,
        boundary=0,
    )
    found = tb.solve(model, discretization=OD(intervals=16), operator=operator)
    gridded = tb.solve(model, discretization=DO(intervals=16, effort_max=3, effort_intervals=3000))
    assert found.value == pytest.approx(gridded.value, abs=1e-6)
    assert (found.controls["effort"][:8] == 0).all()
    assert found.stopped.any()


def test_memory_does_not_grow_with_the_steps_unless_they_are_kept():
    def peak(**options):
        tracemalloc.start()
        found = solve(
            OD(intervals=5000, **options), volatility=1, horizon=Horizon(1, "x"), boundary=0
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size, [step.time for step in found.steps]

    peak(steps=2)
    assert peak(steps=200)[0] < 1.2 * peak(steps=20)[0]
    assert peak(steps=4, keep_steps=True)[1] == [0, 0.25, 0.5, 0.75]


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
        ({"controls": {"a": {"from": 0, "to": 1}}}, "from, to and points"),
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
