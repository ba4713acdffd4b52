import numpy as np
import pytest

import tensorbell as tb
from tensorbell_mdp import MDP
from tensorbell_mdp._product.form import ProductForm
from tensorbell_tensors import solve_equation


def machine(**objective):
    return MDP.from_pairs(
        [[0.8, 0.2, 0], [0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]],
        rewards=[10, 6, -2, -40],
        states=[0, 1, 1, 2],
        actions=["run", "run", "fix", "fix"],
        state_names=["new", "worn", "broken"],
        **objective,
    )


def test_it_follows_the_optimal_or_the_given_policy():
    model = machine(discount_factor=0.9)
    best = tb.solve(model).distribution()
    assert best.mass == pytest.approx([5 / 6, 1 / 6, 0])
    assert best.mean("reward") == pytest.approx(8)
    careless = tb.evaluate(model, {"worn": "run"}).distribution()
    assert careless.mass == pytest.approx([5 / 8, 2 / 8, 1 / 8])


def test_a_mean_is_of_a_formula_a_function_or_an_array():
    distribution = tb.solve(machine(discount_factor=0.9)).distribution()
    assert distribution.mean(lambda reward: reward < 0) == pytest.approx(1 / 6)
    assert distribution.mean([0, 6, np.nan]) == pytest.approx(1)
    for wrong, words in (("rewrad", "'reward'"), ([1, 2], "shape"), ("log(reward)", "worn")):
        with pytest.raises(tb.InputError, match=words):
            distribution.mean(wrong)


@pytest.mark.parametrize(
    ("objective", "words"),
    [({"horizon": 3}, "horizon"), ({"goal": "worn", "sense": "min"}, "ends, as at state worn")],
)
def test_a_process_that_ends_has_none(objective, words):
    with pytest.raises(tb.InputError, match=words):
        tb.solve(machine(**objective)).distribution()


def test_of_two_actions_with_one_name_the_better_is_followed(shell):
    shell.write("m.tra", "2 3 3\n0 0 0 1 go\n0 1 1 1 go\n1 0 0 1 go\n")
    shell.write("m.srew", "2 1\n1 5\n")
    model = {"name": "mdp", "transitions": "m.tra", "rewards": "m.srew", "discount_factor": 0.5}
    assert tb.solve(tb.load({"model": model})).distribution().mass == pytest.approx([0.5, 0.5])


def test_a_tensor_equation_has_none():
    with pytest.raises(tb.InputError, match="no process"):
        solve_equation([[2.0]], 6).distribution()


def test_states_of_infinite_value_are_left_out():
    model = MDP.from_pairs(np.eye(3)[[0, 2, 2]], [1, 1, -np.inf], [0, 1, 2], discount_factor=0.5)
    solution = tb.solve(model)
    assert solution.distribution().mass.tolist() == [1, 0, 0]
    assert "finite" in solution.distribution().notes[0]
    with pytest.raises(tb.InputError, match="infinite"):
        solution.distribution(1)


def following(policy, shocks):
    """The solution of a product form in which only `policy` pays."""
    rewards = np.eye(len(policy))[policy]
    return tb.solve(MDP.from_product(rewards, shocks, discount_factor=0.5))


def test_product_form_has_geometric_tails_without_its_matrix(monkeypatch, tmp_path):
    chances = np.array([0.9, 0.1])
    solution = following(np.clip(np.arange(60)[:, None] + [-1, 1], 0, 59), [chances, chances])
    monkeypatch.delattr(ProductForm, "chain")
    distribution = solution.distribution()
    exact = np.outer(8 / 9 * 9.0 ** -np.arange(60), chances)
    assert distribution.mass == pytest.approx(exact, rel=1e-9, abs=0)
    assert distribution.mean("x") == pytest.approx(1 / 8)
    tb.plot(distribution, tmp_path / "masses.png")


def test_product_form_with_two_classes_needs_a_start():
    solution = following(np.array([[0, 0], [0, 2], [2, 2]]), [[0.25, 0.75]] * 2)
    with pytest.raises(tb.InputError, match=r"state \(0, 0\); state \(2, 0\).*--from"):
        solution.distribution()
    assert solution.distribution((1, 1)).mass.ravel() == pytest.approx([0, 0, 0, 0, 0.25, 0.75])


def test_product_form_with_shocks_that_hardly_ever_change():
    solution = following(np.array([[0, 1], [0, 1]]), [[1 - 1e-12, 1e-12], [3e-12, 1 - 3e-12]])
    exact = [0.75, 0.75e-12, 0.75e-12, 0.25]
    assert solution.distribution().mass.ravel() == pytest.approx(exact, rel=1e-9, abs=0)
