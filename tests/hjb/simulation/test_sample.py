import numpy as np
import pytest

import tensorbell as tb
from tensorbell_hjb import Diffusion, sample_paths


def last(drawn, table):
    return table[np.arange(len(table)), drawn.lengths - 1]


def test_brownian_paths_end_on_a_side_after_the_mean_exit_time():
    solution = tb.solve(Diffusion(domain={"x": (0, 1)}, volatility=1, reward=1, boundary=0))
    drawn = sample_paths(solution, 0.5, paths=500, length=10, step=0.02)
    assert set(last(drawn, drawn["x"]).round(9)) == {0, 1}
    assert last(drawn, drawn.time).mean() == pytest.approx(0.25, abs=0.03)
    again = sample_paths(solution, 0.5, paths=500, length=10, step=0.02)
    assert np.array_equal(again["x"], drawn["x"], equal_nan=True)


def test_discounting_ends_no_path_and_controls_are_recorded():
    model = Diffusion(
        domain={"x": (0, 10)},
        controls={"u": {"values": [1, 2]}},
        drift="u",
        reward="u",
        discount_rate=5,
        boundary={"slope": 0},
    )
    drawn = sample_paths(tb.solve(model), 1, paths=5, length=2, step=0.1)
    assert last(drawn, drawn["x"]) == pytest.approx(5)
    assert (drawn["u"] == 2).all()


def test_the_command_saves_paths_through_events(shell, tmp_path):
    out = tmp_path / "paths.npz"
    shell.json(f"simulate dividend --at 100 --paths 10 --step 0.05 --samples 3 --out {out}")
    with np.load(out) as archive:
        assert archive["s"][:, 0].tolist() == [100] * 3
        assert np.nanmin(np.diff(archive["t"])) == 0
