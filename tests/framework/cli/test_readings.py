"""What `solve` reports beside the values: derivatives, controls, actions and findings."""

import pytest

# One leaves at speed p for the nearer side, or stops for 0.2: U = min(x / p, (1 - x) / p, 0.2).
ESCAPE = """
[model]
name = "diffusion"
sense = "min"
domain = { x = [0, 1] }
controls.way = { values = [-1, 1] }
drift = "p * way"
reward = 1
stopping = 0.2
boundary = 0
[parameters]
p = 2
"""


def test_json_has_lists_parallel_to_the_values(shell):
    shell.write("p.toml", ESCAPE)
    report = shell.json("solve p.toml --at 0.1 --at 0.5 --at 0.8 --derivative x --derivative p")
    assert report["derivatives"]["x"] == pytest.approx([0.5, 0, -0.5], abs=1e-6)
    assert report["derivatives"]["p"] == pytest.approx([-0.1 / 4, 0, -0.2 / 4], abs=1e-6)
    assert report["controls"]["way"][::2] == [-1, 1]
    assert report["actions"] == ["continue", "stop", "continue"]
    assert report["free_boundary"] == pytest.approx([0.4, 0.6], abs=1e-6)


@pytest.mark.parametrize("points", ["", "--at 0.1"])
def test_the_table_has_their_columns(shell, points):
    shell.write("p.toml", ESCAPE)
    _, out, _ = shell(f"solve p.toml {points} --derivative x,p")
    assert {"way", "d2U/dxdp"} <= set(out.splitlines()[0].split())
    assert "Free boundary: stop where 0.4 <= x <= 0.6." in out


def test_an_unknown_name_lists_the_known_ones(shell):
    shell.write("p.toml", ESCAPE)
    status, _, err = shell("solve p.toml --derivative speed")
    assert status == 2
    assert "The known names are x, p." in err
