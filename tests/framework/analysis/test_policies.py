"""The diagnosis of one policy, and its tensor."""

import numpy as np
import pytest

import tensorbell as tb
from oracles import example
from tensorbell_hjb import DO
from tensorbell_mdp import MDP
from tensorbell_tensors import Bellman, solve_equation, write_tensor


def dense(tensor):
    array = np.zeros((tensor.size,) * tensor.order)
    array[tuple(tensor.indices)] = tensor.values  # each entry is listed once
    return array


def upwind_matrix(solution):
    """Minus the generator of `paper-1`, plus its discount, with the identity's rows at the ends."""
    size = len(solution.value)
    step = 1 / (size - 1)
    matrix = np.eye(size)
    for i in range(1, size - 1):
        drift = 0.04 * solution.controls["lambda"][i]
        down = 0.02 / step**2 + max(-drift, 0) / step
        up = 0.02 / step**2 + max(drift, 0) / step
        matrix[i, i - 1 : i + 2] = -down, down + up + 0.04, -up
    return matrix


def test_the_tensor_of_od_is_the_papers(tmp_path):
    problem = example("paper-1", discretization__intervals=8, model__boundary=3)
    solution = tb.solve(problem)
    found = tb.diagnose(problem).under(solution.policy)
    expected = np.zeros((9, 9, 9))
    for i, row in enumerate(upwind_matrix(solution)):
        expected[i, i, :] += row / 2
        expected[i, :, i] += row / 2
    x = np.linspace(0, 1, 9)[1:-1]
    assert dense(found.tensor) == pytest.approx(expected)
    assert found.equation.rhs == pytest.approx([9, *(1 + x) ** 2 / (2 * (2 - x)), 9])

    write_tensor(found.tensor, tmp_path / "a.tns")
    saved = tb.read_tensor(tmp_path / "a.tns")
    assert tb.diagnose(saved).sdd
    assert solve_equation(saved, found.equation.rhs).value == pytest.approx(solution.value)


def test_the_matrix_of_do_is_the_papers():
    model = example("paper-1").model
    scheme = DO(intervals=8, differences="upwind", effort_max=4)
    solution = tb.solve(model, discretization=scheme)
    found = tb.diagnose(model, discretization=scheme).under(solution)
    x = np.linspace(0, 1, 9)[1:-1]
    effort = solution.controls["effort"][1:-1]
    killing = np.diag([0, *(2 - x) * effort**2 / 2, 0])
    assert dense(found.tensor) == pytest.approx(upwind_matrix(solution) + killing)
    assert found.equation.rhs == pytest.approx([1, *(1 + x) * effort, 1])


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("paper-1", {"model__reward": "1 + lambda * x"}),
        ("paper-2", {}),
        ("merton", {"model__controls__z__points": 11, "parameters__R": 0.6}),
        ("regimes", {}),
        ("saving", {}),
        ("production", {"model__controls__output__points": 5}),
        ("entry-exit", {}),
        ("exchange-rate", {}),
        ("obstacle", {}),
    ],
)
def test_the_value_of_a_diffusion_solves_its_policys_equation(name, changes):
    problem = example(name, discretization__intervals=10, **changes)
    solution = tb.solve(problem, kernels="numpy")
    found = tb.diagnose(problem).under(solution.policy)
    assert not found.has_choices
    assert found.strong_m
    value = solution.value.ravel()
    is_finite = np.isfinite(value)
    residual = found.equation.residual(np.where(is_finite, value, 0))
    assert residual[is_finite] == pytest.approx(0, abs=1e-6)


def test_a_rule_for_each_control_is_a_policy():
    found = tb.diagnose(example("portfolio", discretization__intervals=9))
    row = dense(found.under({"c": "0.1 * w", "k": 0}).tensor)[1]
    assert row[:3] == pytest.approx([-0.16, 0.21, 0])  # at w = 1 the drift is -0.08, over 0.5


@pytest.mark.parametrize("actions", [[1, 0, 7], [5, 3, 0], ["leave", "stay", "leave"]])
def test_actions_are_read_as_the_solution_gives_them(actions):
    transitions = [[0, 1, 0], [1, 0, 0], [0, 0, 1]]
    model = MDP.from_pairs(transitions, [1, 1, 1], [0, 0, 1], actions, goal=2, sense="min")
    every = tb.diagnose(model)
    found = every.under(tb.solve(model).policy)
    assert dense(found.tensor).tolist() == [[1, -1, 0], [0, 1, -1], [0, 0, 1]]
    assert every.under(every.failing_policy).trapped_rows.tolist() == [0]


def test_a_forbidden_action_keeps_its_number():
    model = MDP.from_pairs([[0, 1], [1, 0], [0, 1]], [-np.inf, -1, -1], [0, 0, 0], goal=1)
    found = tb.diagnose(model)
    assert found.failing_policy[0] == 1
    assert found.under(tb.solve(model).policy).wcdd
    with pytest.raises(tb.InputError, match="not open"):
        found.under([0, 0])


@pytest.mark.parametrize(("size", "horizon"), [(3, None), (3, 2), (60, None)])
def test_a_process_in_product_form(size, horizon):
    random = np.random.default_rng(0)
    shocks = random.dirichlet(np.ones(size), size)
    rewards = random.random((size, size, size))
    model = MDP.from_product(rewards, shocks, discount_factor=0.5, horizon=horizon)
    policy = tb.solve(model).policy
    x = random.random((size, size))
    expected = x - 0.5 * (shocks * x[policy]).sum(axis=2)
    tensor = tb.diagnose(model).under(policy).tensor
    assert tensor.apply(x.ravel()) == pytest.approx(expected.ravel())


def test_lower_order_terms_follow_the_policy():
    cube = np.ones((1, 1, 1))
    model = Bellman([cube, cube], [3, 4], [[[[2.0]]], [[[3.0]]]])
    equation = tb.diagnose(model).under([1]).equation
    assert equation.residual(np.array([5.0])).tolist() == [25 - 15 - 4]


def test_several_policies_have_no_one_tensor():
    with pytest.raises(tb.InputError, match=r"under\(policy\)"):
        tb.diagnose(example("paper-1", discretization__intervals=4)).tensor  # noqa: B018


@pytest.mark.parametrize(
    ("arguments", "is_one_step"),
    [
        ("paper-2", False),
        ("singular", False),
        ("entry-exit", False),
        ("american-put", True),
        ("production --set model.criterion=average --set model.discount_rate=0", True),
    ],
)
def test_the_report_fits_80_columns_and_says_what_it_examined(shell, arguments, is_one_step):
    status, out, _ = shell(f"check {arguments} --set discretization.intervals=14")
    assert status == 0
    assert max(map(len, out.splitlines())) <= 80
    assert ("Only one time step" in out) == is_one_step
