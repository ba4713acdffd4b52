"""Forbidden actions and infinite values, against closed forms and problems stated without them."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import tensorbell as tb
from tensorbell_hjb import OD, Control, Diffusion, Effort, Event, Horizon, Regimes, simulate

KERNELS = pytest.mark.parametrize("kernels", ["numpy", "numba"])
SENSES = pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])


def solve(model, intervals=100, kernels="numpy", **options):
    return tb.solve(model, discretization=OD(intervals=intervals, **options), kernels=kernels)


def river(**changes):
    """Rowing at speed c against a current x takes -log(1 - x / c), and is hopeless from c on."""
    model = {
        "domain": {"x": (0, 2)},
        "sense": "min",
        "controls": {"u": Control(values=(1, -1))},
        "drift": "x + c * u",
        "reward": 1,
        "boundary": {"lower": 0, "upper": {"slope": 0}},
        "parameters": {"c": 1.0003},
    }
    return Diffusion(**model | changes)


def corridor(**changes):
    """Walking at unit speed along (0, 1), with a wall across it."""
    model = {
        "domain": {"x": (0, 1)},
        "sense": "min",
        "controls": {"u": Control(values=(1, 0, -1))},
        "drift": "u",
        "reward": "where(abs(x - 0.6) < 0.055, inf, 1)",
        "stopping": "where(abs(x - 0.2) < 1e-9, 0, inf)",
        "boundary": "constrained",
    }
    return Diffusion(**model | changes)


@KERNELS
@SENSES
def test_beyond_the_point_of_no_return(kernels, sense, sign):
    found = solve(river(sense=sense, reward=sign, parameters={"c": 1}), 1000, kernels)
    x = found.grid["x"]
    assert (found.value[x >= 1] == sign * math.inf).all()
    assert found.value[x <= 0.5] == pytest.approx(-sign * np.log1p(-x[x <= 0.5]), abs=2e-3)
    assert found.error_bound < 1e-9
    assert found.enclosure_at(1.5) == (sign * math.inf,) * 2
    assert (found.lower[x >= 1] == found.upper[x >= 1]).all()
    assert np.isnan(found.controls["u"][x >= 1]).all()
    assert "501 of 1,001 nodes" in found.record.notes[0]


def test_only_nodes_of_positive_weight_count():
    found = solve(corridor())
    assert found.at(0.54) == pytest.approx(0.34)
    assert found.at(0.54 + 1e-14) == pytest.approx(0.34)
    assert found.at(0.541) == math.inf
    assert found.sample([0.535, 0.54, 0.541])["value"] == pytest.approx([0.335, 0.34, math.inf])
    assert found.interpolate(found.value, 0.535) == pytest.approx(0.335)
    assert found.derivative("x", at=0.54) == pytest.approx(1)
    assert math.isnan(found.derivative("x", at=0.7))
    assert found.free_boundary() == pytest.approx([0.2, 0.2])


@KERNELS
def test_a_discount_makes_waiting_behind_a_wall_finite(kernels):
    found = solve(corridor(discount_rate=2), kernels=kernels)
    assert found.sample([0.2, 0.6, 0.9])["value"] == pytest.approx([0, math.inf, 0.5])


@KERNELS
@pytest.mark.parametrize("horizon", [None, Horizon(length=1, terminal=0)])
def test_a_forbidden_choice_is_as_if_it_were_not_listed(kernels, horizon):
    def saver(*values):
        return Diffusion(
            domain={"a": (0, 2)},
            controls={"c": Control(values=values)},
            drift="z + 0.03 * a - c",
            discount_rate=0.05,
            reward="-1 / c",
            regimes=Regimes(rates=[[0, 1], [1, 0]]),
            parameters={"z": [0.1, 0.2]},
            boundary="constrained",
            horizon=horizon,
        )

    found = solve(saver(0, 0.1, 0.2, 0.3), 50, kernels, steps=8)
    assert found.value == pytest.approx(solve(saver(0.1, 0.2, 0.3), 50, steps=8).value)


@KERNELS
@pytest.mark.parametrize("horizon", [None, Horizon(length=1, terminal=0)])
def test_one_must_stop_where_going_on_is_forbidden(kernels, horizon):
    model = {"volatility": 1, "horizon": horizon}
    forbidden = Diffusion(
        domain={"x": (0, 2)},
        reward="where(x > 0.999, -inf, 1)",
        stopping="where(x > 0.999, -3, -inf)",
        boundary={"lower": 0, "upper": {"slope": 0}},
        **model,
    )
    cut = Diffusion(domain={"x": (0, 1)}, reward=1, boundary={"lower": 0, "upper": -3}, **model)
    found = solve(forbidden, 40, kernels, steps=8, stepping="euler")
    assert found.value[:21] == pytest.approx(solve(cut, 20, steps=8, stepping="euler").value)
    assert found.stopped.tolist() == [False] * 20 + [True] * 21
    assert (found.value[20:] == -3).all()


@pytest.mark.parametrize("infinity", [math.inf, "inf", "1 / (1 - x)"])
def test_an_infinite_dirichlet_value_closes_that_exit(infinity):
    found = solve(corridor(reward=1, stopping=None, boundary={"lower": 0, "upper": infinity}))
    assert found.value == pytest.approx([*found.grid["x"][:-1], math.inf])


@KERNELS
@pytest.mark.parametrize("stepping", ["extrapolated", "bdf2", "euler"])
def test_an_infinite_terminal_value_is_kept_clear_of(kernels, stepping):
    horizon = Horizon(length=2, terminal="where(x > 0.505, inf, 0)")
    model = corridor(reward="1 - x", stopping=None, horizon=horizon)
    found = solve(model, 100, kernels, steps=100, stepping=stepping, keep_steps=True)
    assert found.at(0.5) == pytest.approx(1)
    assert found.at(0.1) == pytest.approx(1 + 0.4**2 / 2, abs=5e-3)
    assert np.isinf(found.value).sum() == np.isinf(found.steps[-1].value).sum() == 50
    assert found.controls["u"][[10, 50]].tolist() == [1, 0]
    assert found.error_bound < 1e-8
    assert "wider than" in found.record.notes[-1]


def test_stopping_before_a_forbidden_end():
    model = Diffusion(
        domain={"x": (0, 1)},
        reward=1,
        stopping="where(t < 0.5, x, -inf)",
        horizon=Horizon(length=1, terminal=-math.inf),
        boundary={"slope": 0},
    )
    found = solve(model, 4)
    assert found.value == pytest.approx(found.grid["x"] + 0.5, abs=0.01)


def test_an_event_moves_the_infinite_region_and_may_make_one():
    model = Diffusion(
        domain={"x": (0, 1)},
        horizon=Horizon(length=1, terminal="where(x > 0.75, -inf, x)"),
        events=[Event(at=[0.5], to={"x": "x + 0.1"}, value="where(x < 0.15, -inf, 2 * U)")],
        boundary={"slope": 0},
    )
    found = solve(model, 10, steps=4)
    expected = [-math.inf] * 2 + [0.6, 0.8, 1.0, 1.2, 1.4] + [-math.inf] * 4
    assert found.value == pytest.approx(expected)
    assert found.error_bound < 1e-8


def test_a_forbidden_choice_beside_effort():
    model = Diffusion(
        domain={"x": (0, 1)},
        controls={"a": Control(values=(1, 2))},
        discount_rate=0.5,
        effort=Effort("a", 1),
        reward="where(x > 1.4 - a / 2, -inf, 0)",
        boundary="constrained",
    )
    assert solve(model, 4).value == pytest.approx([2, 2, 1, 1, -math.inf])


def test_a_constrained_side_that_is_left_only_in_places():
    model = Diffusion(
        domain={"x": (0, 1), "y": (-1, 1)},
        drift={"x": "y * x"},
        discount_rate=1,
        reward=1,
        boundary="constrained",
    )
    found = solve(model, 4)
    assert found.value[1:, 3:].max() == -math.inf
    assert found.value[:, :3] == pytest.approx(1)


@pytest.mark.parametrize(("mean", "loses"), [(-0.1, True), (0.1, False), (0, False)])
def test_a_loop_with_gains_and_losses_goes_by_its_mean(mean, loses):
    """Regime 0 has a discount. Regime 1 is never left, and has none."""
    model = Diffusion(
        domain={"x": (0, 1)},
        volatility=1,
        discount_rate="1 - regime",
        reward=f"where(regime == 0, 3, x - 0.5 + {mean})",
        regimes=Regimes(rates=[[0, 0], [0, 0]]),
        boundary={"slope": 0},
    )
    if loses:
        assert solve(model, 20).value == pytest.approx(np.tile([3, -math.inf], (21, 1)))
    else:
        with pytest.raises(tb.NoSolutionError):
            solve(model, 20)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stopping": "inf"}, "inf at every node"),
        ({"volatility": 1, "boundary": {"slope": 0}, "stopping": None}, "inf at every node"),
        ({"reward": "where(x > 0.5, -inf, 1)"}, "model.reward is -inf at x = 0.51.*good"),
        ({"stopping": "-inf"}, "model.stopping is -inf.*good"),
        ({"boundary": "-1 / x"}, "model.boundary is -inf.*good"),
        ({"horizon": Horizon(length=1, terminal="log(x)")}, "terminal is -inf.*good"),
        ({"reward": "where(x > 0.5, -1, 1)"}, "infinite, or not determined"),
    ],
)
def test_no_finite_value_or_an_infinitely_good_one(changes, words):
    with pytest.raises(tb.NoSolutionError, match=words):
        solve(corridor(**changes))


@pytest.mark.parametrize("changes", [{"reward": "log(x - 0.5)"}, {"drift": math.inf}])
def test_other_infinities_and_undefined_rewards_are_bad_input(changes):
    with pytest.raises(tb.InputError, match="must be a finite number"):
        solve(corridor(sense="max", stopping=0, **changes))


def test_errors_tolerances_and_studies():
    found = solve(river(), 400)
    exact = -math.log1p(-0.5 / 1.0003)
    error = abs(found.at(0.5) - exact)
    assert error < found.discretization_error_at(0.5) < 2 * error
    assert found.discretization_error_at(1.5) == found.discretization_error[-1] == 0
    assert not np.isnan(found.discretization_error).any()

    refined = tb.solve(river(), tolerance=1e-6, at=[0.5, 1.5])
    assert refined.sample([0.5, 1.5])["value"] == pytest.approx([exact, math.inf], abs=1e-6)
    with pytest.raises(tb.InputError, match="infinite in places.*--at"):
        tb.solve(river(), tolerance=1e-3)

    study = tb.converge(river(), 2, at=0.5, discretization=OD(intervals=200))
    assert study.extrapolated == pytest.approx(exact, abs=1e-4)
    assert tb.converge(river(), 2, at=1.5, discretization=OD(intervals=20)).extrapolated == math.inf


def test_derivatives_by_a_parameter_and_by_time():
    found = solve(river(), 1000)
    assert found.derivative("c", at=0.5) == pytest.approx(-1, abs=0.01)
    assert math.isnan(found.derivative("c", at=1.5))

    horizon = Horizon(length=2, terminal="where(x > 0.505, inf, k)")
    model = corridor(reward="k * (1 - x)", stopping=None, horizon=horizon, parameters={"k": 2})
    found = solve(model, steps=20)
    assert found.derivative("k", at=0.3) == pytest.approx(found.at(0.3) / 2)
    assert found.derivative("t", at=0.5) == pytest.approx(-1)
    assert math.isnan(found.derivative("k", at=0.7))


def test_simulation_finds_a_point_and_starts_only_where_the_value_is_finite():
    found = solve(corridor(), 1000)
    assert simulate(found, 0.5, paths=2).mean == pytest.approx(0.3, abs=1e-3)
    with pytest.raises(tb.InputError, match="infinite at that point"):
        simulate(found, 0.9)


def test_a_start_with_another_infinite_region_changes_nothing():
    earlier = solve(river(parameters={"c": 0.7}), 64)
    found = tb.solve(river(), discretization=OD(intervals=100), start=earlier)
    assert found.value == pytest.approx(solve(river()).value)


@pytest.mark.parametrize("variables", [1, 2])
def test_plots_and_files_hold_the_infinite_region(tmp_path, variables):
    changes = {"domain": {"x": (0, 1), "y": (0, 1)}, "drift": {"x": "u"}} if variables > 1 else {}
    found = solve(corridor(**changes), 10)
    figure = Figure()
    found.draw(figure)
    assert "infinite" in [text.get_text() for text in figure.axes[0].get_legend().get_texts()]

    tb.save(found, tmp_path / "a.npz")
    assert np.array_equal(np.load(tmp_path / "a.npz")["value"], found.value)
    tb.save(found, tmp_path / "a.csv")
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert table["value"] == pytest.approx(found.value.ravel())


def test_a_convergence_study_at_an_infinite_point_says_so():
    model = Diffusion(
        domain={"x": (0, 2)},
        discount_rate=1,
        reward="where(x > 1, -inf, 1)",
        boundary="constrained",
    )
    study = tb.converge(model, 2, at=1.5, discretization={"intervals": 4})
    assert study.is_steady
    assert study.relative_errors == [0, 0, 0]
    assert "infinite on every grid" in repr(study)
