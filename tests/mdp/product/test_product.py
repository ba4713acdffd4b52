import pickle

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell_mdp import MDP, Horizon


def arrays(seed, count=5, width=4, forbidden=0.3):
    random = np.random.default_rng(seed)
    rewards = random.normal(size=(count, width, count))
    rewards[random.random(rewards.shape) < forbidden] = -np.inf
    shocks = random.random((width, width)) * (random.random((width, width)) < 0.4) + np.eye(width)
    return rewards, shocks / shocks.sum(axis=1, keepdims=True)


def as_pairs(rewards, shocks, **objective):
    """The same process with its matrix formed."""
    count, width, _ = rewards.shape
    x, y, chosen = np.indices(rewards.shape).reshape(3, -1)
    moves = sparse.kron(sparse.eye(count), shocks, "csr")[chosen * width + y]
    return MDP.from_pairs(moves, rewards.ravel(), x * width + y, **objective)


def assert_same(found, expected, rtol=1e-9):
    assert (found.lower.ravel() <= expected.upper).all()
    assert (found.upper.ravel() >= expected.lower).all()
    assert found.bracket.meets(found.value, rtol)


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize(
    "objective", [{"discount_factor": 0.95}, {"discount_factor": 0}, {"horizon": 4}]
)
@pytest.mark.parametrize("forbidden", [0.2, 0.62, 0.9])
def test_it_is_the_process_of_its_pairs(sense, objective, forbidden):
    for seed in range(3):
        rewards, shocks = arrays(seed, forbidden=forbidden)
        rewards *= 1 if sense == "max" else -1
        model = MDP.from_product(rewards, shocks, sense=sense, **objective)
        found = tb.solve(model)
        expected = tb.solve(as_pairs(rewards, shocks, sense=sense, **objective))
        assert_same(found, expected)
        assert found.q_values.ravel() == pytest.approx(expected.q_values, abs=1e-6)
        assert_same(tb.evaluate(model, found), expected)


@pytest.mark.parametrize("objective", [{"discount_factor": 0.9}, {"horizon": 20}])
@pytest.mark.parametrize("width", [4, 130])  # the larger has no matrix even for one policy
def test_small_values_are_right_beside_huge_ones(objective, width):
    rewards, shocks = arrays(1, 16, width, forbidden=0)
    rewards[0] -= 1e12
    found = tb.solve(MDP.from_product(rewards, shocks, **objective))
    exact = np.zeros((16, width))
    discount = objective.get("discount_factor", 1)
    for _ in range(objective.get("horizon", 350)):
        exact = (rewards + discount * shocks @ exact.T).max(axis=2)
    assert found.value == pytest.approx(exact, rel=1e-9)
    assert found.bracket.meets(found.value, 1e-9)


@pytest.mark.parametrize("options", [{}, {"max_iterations": 50}])
def test_a_slow_chain_with_little_discount(options):
    rewards, _ = arrays(2, forbidden=0)
    cycle = sparse.csr_array(np.roll(np.eye(4), 1, axis=1))
    found = tb.solve(MDP.from_product(rewards, cycle, discount_factor=0.9999), **options)
    assert_same(found, tb.solve(as_pairs(rewards, cycle, discount_factor=0.9999)))


def test_a_given_policy_and_its_chain():
    rewards, shocks = arrays(3, forbidden=0)
    stay = np.indices((5, 4))[0]
    found = tb.evaluate(MDP.from_product(rewards, shocks, discount_factor=0.9), stay)
    paid = np.einsum("xyx->xy", rewards)
    assert found.value == pytest.approx(np.linalg.solve(np.eye(4) - 0.9 * shocks, paid.T).T)
    assert found.chain().toarray() == pytest.approx(np.kron(np.eye(5), shocks))
    rewards[2, 1, 2] = -np.inf
    with pytest.raises(tb.InputError, match=r"action 2 is not open in state \(2, 1\)"):
        tb.evaluate(MDP.from_product(rewards, shocks, discount_factor=0.9), stay)


@pytest.mark.parametrize("width", [4, 130])  # the larger has no matrix even for one policy
def test_the_linearization_is_that_of_the_chain(width):
    model = MDP.from_product(*arrays(6, 16, width, forbidden=0), discount_factor=0.9)
    for solution in (tb.solve(model), tb.evaluate(model, 3)):
        jacobian = sparse.eye(16 * width) - 0.9 * solution.chain()
        rhs = np.linspace(1, 2, 16 * width)
        linearization = solution.linearization()
        assert jacobian @ linearization.solve(rhs) == pytest.approx(rhs)
        assert jacobian.T @ linearization.solve_transposed(rhs) == pytest.approx(rhs)


def test_terminal_values_have_the_shape_of_the_states():
    rewards, shocks = arrays(4, forbidden=0)
    terminal = np.arange(20.0).reshape(5, 4)
    found = tb.solve(MDP.from_product(rewards, shocks, horizon=Horizon(1, terminal)))
    assert found.value == pytest.approx((rewards + shocks @ terminal.T).max(axis=2))


def test_a_solution_is_a_start_and_is_saved_and_drawn(tmp_path):
    model = MDP.from_product(*arrays(5, forbidden=0), discount_factor=0.95)
    cold = tb.solve(model)
    assert tb.solve(model, start=pickle.loads(pickle.dumps(cold))).iterations < cold.iterations
    assert cold.at((2, 3)) == cold.at("2,3") == cold.value[2, 3]
    assert cold.enclosure_at((2, 3)) == (cold.lower[2, 3], cold.upper[2, 3])
    assert "5 by 4 states" in repr(model)
    tb.plot(cold, tmp_path / "answer.svg")
    tb.save(cold, tmp_path / "answer.csv")
    tb.save(cold, tmp_path / "answer.npz")
    with np.load(tmp_path / "answer.npz") as archive:
        assert archive["q_values"].max(axis=2) == pytest.approx(archive["value"])


@pytest.mark.parametrize(
    ("rewards", "shocks", "discount", "message"),
    [
        (np.zeros((2, 1, 3)), [[1]], 0.9, r"\(x, y, next x\)"),
        (np.zeros((2, 1, 2)), [[0.5]], 0.9, "shocks: .*state 0 add up to 0.5"),
        ([[[0, 0]], [[np.nan, 0]]], [[1]], 0.9, r"state \(1, 0\) is nan"),
        ([[[0, np.inf]], [[0, 0]]], [[1]], 0.9, r"state \(0, 0\) is inf"),
        (np.zeros((2, 1, 2)), [[1]], 1, "below 1"),
    ],
)
def test_faulty_input_is_refused(rewards, shocks, discount, message):
    with pytest.raises(tb.InputError, match=message):
        MDP.from_product(rewards, shocks, discount_factor=discount)
