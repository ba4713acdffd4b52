"""The linearization and sensitivities of models that have no grid."""

import numpy as np
import pytest

import tensorbell as tb
from tensorbell_mdp import MDP
from tensorbell_tensors import Bellman


def machine(folder, parameters, **model):
    """Running pays 1 for ever, which beats selling for 2."""
    rows = "state,action,next_state,probability,reward\non,run,on,1,1\non,sell,off,1,2\n"
    (folder / "machine.csv").write_text(rows)
    model = {"name": "mdp", "transitions": str(folder / "machine.csv"), **model}
    return tb.solve(tb.load({"model": model, "parameters": parameters}))


def test_a_decision_process_by_its_discount_factor(tmp_path):
    solution = machine(tmp_path, {"beta": 0.9}, discount_factor="beta")
    assert solution.derivative("beta", at="on") == pytest.approx(1 / (1 - 0.9) ** 2)


def test_a_value_that_solves_another_equation_is_refused(tmp_path):
    solution = machine(tmp_path, {"beta": 0.9}, discount_factor="beta", horizon={"length": 3})
    with pytest.raises(tb.InputError, match="cannot be linearized"):
        solution.derivative("beta")


def test_solves_with_the_jacobian_and_its_transpose():
    transitions = np.array([[0.5, 0.5], [0.1, 0.9]])
    model = MDP.from_pairs(
        transitions=transitions, rewards=[1, 2], states=[0, 1], discount_factor=0.8
    )
    linearization = tb.solve(model).linearization()
    visits = np.linalg.inv(np.eye(2) - 0.8 * transitions)
    assert linearization.solve(np.array([1.0, 0.0])) == pytest.approx(visits[:, 0])
    assert linearization.solve_transposed(np.array([1.0, 0.0])) == pytest.approx(visits[0])


def test_the_response_of_a_tensor_equation():
    models = [Bellman([[[[2.0]]]], [b]) for b in (8, 8 - 1e-3, 8 + 1e-3)]  # u = sqrt(b / 2)
    nearby = [model.discretization().pose(model) for model in models[1:]]
    assert tb.solve(models[0]).linearization().response(*nearby) == pytest.approx([2e-3 / 8])


def test_a_problem_without_parameters_says_so():
    with pytest.raises(tb.InputError, match="no variables and no parameters"):
        tb.solve(Bellman([[[2.0]]], [8])).derivative("b")
