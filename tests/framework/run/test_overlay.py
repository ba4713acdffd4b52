"""Several solutions in one figure."""

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import Diffusion
from tensorbell_mdp import MDP

pytest.importorskip("matplotlib")


def exit_time(volatility, intervals):
    model = Diffusion(domain={"x": (0, 1)}, volatility=volatility, reward=1, boundary=0)
    return tb.solve(model, discretization={"intervals": intervals}, kernels="numpy")


def still(reward, **domain):
    """Nothing moves, so the value is the reward."""
    model = Diffusion(domain=domain, discount_rate=1, reward=reward, boundary="constrained")
    return tb.solve(model, discretization={"intervals": 4}, kernels="numpy")


def absorbing(**rewards):
    model = MDP.from_pairs(
        transitions=np.eye(len(rewards)),
        rewards=list(rewards.values()),
        states=range(len(rewards)),
        state_names=list(rewards),
        discount_factor=0.5,
    )
    return tb.solve(model, kernels="numpy")


def test_curves_on_their_own_grids_with_labels_as_they_were_typed():
    figure = tb.plot({"_slow": exit_time(1, 4), r"$\oops$": exit_time(2, 8), 3: exit_time(3, 2)})
    (axes,) = figure.axes
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert labels == ["_slow", r"\$\oops\$", "3"]
    for volatility, line in enumerate(axes.lines, 1):
        x, y = line.get_data()
        assert y == pytest.approx(x * (1 - x) / volatility**2)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_states_are_matched_by_name():
    axes = tb.plot({"one": absorbing(a=1, b=2), "other": absorbing(c=5, a=3)}).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["a", "b", "c"]
    assert axes.lines[1].get_xydata() == pytest.approx(np.array([[2, 10], [0, 6]]))


def test_maps_share_their_axes_and_their_scale():
    one = still("x", x=(0, 1), y=(0, 2))
    other = still("where(x > 0.9, -inf, 4 * x)", y=(0, 2), x=(0, 1))
    left, right, _ = tb.plot({"one": one, "other": other}).axes
    assert (right.get_xlabel(), right.get_title()) == ("x", "other; grey: infinite")
    assert left.collections[0].get_clim() == pytest.approx((0, 3))


def test_a_saved_solution_is_drawn_into_a_file(tmp_path):
    tb.save(still("where(x > 0.6, -inf, x)", x=(0, 1)), tmp_path / "v.csv")
    tb.plot(tb.read_solution(tmp_path / "v.csv"), tmp_path / "v.svg")
    assert "infinite" in (tmp_path / "v.svg").read_text()


def test_what_cannot_share_a_figure():
    line = exit_time(1, 4)
    for subject, words in [
        ({}, "nothing to draw"),
        ({"a": line, "b": 3}, "'b' is a int"),
        ({"a": line, "b": absorbing(a=1)}, "same variables"),
        ([line], "mapping"),
    ]:
        with pytest.raises(tb.InputError, match=words):
            tb.plot(subject)
