"""A user's name may be one that results or keys also have."""

import pytest

import tensorbell as tb
from tensorbell_hjb import DO, OD, Diffusion, Effort, PowerTerm, Regimes, simulate

AT_REST = {"domain": {"x": (0, 1)}, "boundary": "constrained"}


def test_a_parameter_may_be_called_effort_where_effort_is_gridded():
    # U / 2 = max {γ - γ² U / 2} holds for U = 1, with γ = 1.
    model = Diffusion(
        **AT_REST, discount_rate="effort / 4", effort=Effort(1, 1), parameters={"effort": 2}
    )
    solution = tb.solve(model, discretization=DO(intervals=4, effort_max=4))
    assert solution.value == pytest.approx(1)
    assert solution.controls["effort"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "term"),
    [("effort", {"effort": Effort(1, 1)}), ("value", {"power": PowerTerm(0.5, -1)})],
)
def test_a_parameter_hides_no_decision_from_a_path(name, term):
    model = Diffusion(**AT_REST, discount_rate=f"{name} / 4", parameters={name: 2}, **term)
    solution = tb.solve(model, discretization=OD(intervals=4))
    assert simulate(solution, 0.5, paths=200, step=0.1).mean == pytest.approx(1, abs=0.02)


def test_a_variable_called_exponent_has_coefficients_that_read_the_regime():
    model = Diffusion(
        domain={"exponent": (0, 1)},
        volatility={"exponent": "1 + regime"},
        regimes=Regimes([[0, 0], [0, 0]]),
        reward=1,
        boundary=0,
    )
    solution = tb.solve(model, discretization=OD(intervals=4))
    assert solution.at([0.5, 1]) == pytest.approx(0.25 / 2**2)
