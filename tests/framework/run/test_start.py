"""Warm starts: the same answer as without one, in fewer iterations, for every kind of model."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from attrs import evolve, frozen
from scipy import sparse

import tensorbell as tb
from tensorbell_hjb import Control, Diffusion, Effort, Horizon, Regimes
from tensorbell_mdp import MDP
from tensorbell_tensors import Bellman


def walk(cost=1.0, size=60, **objective):
    """A walk on a line with three drifts, and random costs. Its last state may be the goal."""
    states = np.repeat(np.arange(size), 3)
    up = np.tile([0.3, 0.5, 0.7], size)
    rows = np.tile(np.arange(3 * size), 2)
    columns = np.concatenate([np.minimum(states + 1, size - 1), np.maximum(states - 1, 0)])
    transitions = sparse.csr_array((np.concatenate([up, 1 - up]), (rows, columns)))
    costs = np.random.default_rng(0).random(3 * size) + cost * up**2 + np.sin(states / 4) ** 2
    return MDP.from_pairs(
        transitions=transitions, rewards=costs, states=states, sense="min", **objective
    )


def tensors(scale=1.0):
    rng = np.random.default_rng(1)
    choices = -rng.random((4, 12, 12, 12))
    diagonal = np.arange(12)
    choices[:, diagonal, diagonal, diagonal] = 85
    return Bellman(list(choices), list(scale * rng.random((4, 12))))


def steering(cost=1.0, **changes):
    keys = {
        "domain": {"x": (-1, 1)},
        "controls": {"a": Control(from_=-3, to=3, points=61)},
        "drift": "a",
        "volatility": 0.3,
        "discount_rate": 0.1,
        "reward": f"x^2 + {cost} * a^2 / 10",
        "sense": "min",
        "boundary": {"slope": 0},
    }
    return Diffusion(**keys | changes)


def put(strike=1.0):
    return Diffusion(
        domain={"s": (0, 5)},
        volatility="0.3 * s",
        drift="0.05 * s",
        discount_rate=0.05,
        stopping=f"max({strike} - s, 0)",
        boundary={"lower": strike, "upper": 0},
    )


def effort(gain=1.0):
    keys = {"volatility": 0.3, "discount_rate": 0.1, "boundary": 1}
    return Diffusion(domain={"x": (0, 1)}, effort=Effort(gain, 0.01), **keys)


FAMILIES = {
    "discounted": lambda p: walk(p, discount_factor=0.99),
    "total": lambda p: walk(p, goal=[59]),
    "tensors": tensors,
    "controls": steering,
    "regimes": lambda p: steering(p, regimes=Regimes([[0, 1], [2, 0]]), drift="a + regime"),
    "continuous": lambda p: steering(p, controls={"a": Control()}),
    "obstacle": lambda p: steering(p, reward=f"where(x < 0.5, x^2 + {p} * a^2, inf)", volatility=0),
    "stopping": put,
    "effort": effort,
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_near_start_saves_iterations_and_keeps_the_answer(name):
    family = FAMILIES[name]
    options = {"max_iterations": 1000}  # so that the engine counts the iterations of each model
    cold = tb.solve(family(1.002), **options)
    warm = tb.solve(family(1.002), start=tb.solve(family(1.0)), **options)
    assert warm.value == pytest.approx(cold.value, rel=1e-8)
    work = [each.iterations + each.record.inner_iterations for each in (warm, cold)]
    assert work[0] < work[1]


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("factor", [0.0, -1.0, 1e-200, 1e150, np.inf])
def test_a_wild_start_keeps_the_answer(name, factor):
    model = FAMILIES[name](1.0)
    cold = tb.solve(model)
    noise = np.random.default_rng(2).random(cold.value.shape)
    warm = tb.solve(model, start=evolve(cold, value=factor * noise))
    assert warm.value == pytest.approx(cold.value, rel=1e-8)
    assert warm.error_bound < 1e-6


def test_a_free_boundary_far_from_the_start_costs_few_iterations():
    cold = tb.solve(put(2.0))
    warm = tb.solve(put(2.0), start=tb.solve(put(1.0)))
    assert warm.value == pytest.approx(cold.value, rel=1e-8)
    assert warm.iterations <= cold.iterations + 4


@pytest.mark.parametrize("domain", [(-1, 1), (-0.8, 0.9), (-2, 2)])
def test_a_start_may_have_another_grid(domain):
    earlier = tb.solve(steering(domain={"x": domain}), discretization={"intervals": 77})
    cold = tb.solve(steering())
    warm = tb.solve(steering(), start=earlier)
    assert warm.value == pytest.approx(cold.value, rel=1e-8)
    assert warm.iterations < cold.iterations


def test_a_table_is_enough_whatever_the_order_of_its_variables(tmp_path):
    @frozen(eq=False, repr=False)
    class Saved(tb.Solution):
        def columns(self):
            return {name: table[name] for name in table.dtype.names}

    keys = {"drift": {"x": "a"}, "volatility": {"x": 0.3, "y": 0.1}, "reward": "(x - y)^2 + a^2"}
    grid = {"intervals": {"x": 12, "y": 8}}
    earlier = tb.solve(steering(domain={"x": (-1, 1), "y": (0, 1)}, **keys), discretization=grid)
    tb.save(earlier, tmp_path / "earlier.csv")
    table = np.genfromtxt(tmp_path / "earlier.csv", delimiter=",", names=True)
    swapped = steering(domain={"y": (0, 1), "x": (-1, 1)}, **keys)
    warm = tb.solve(swapped, discretization=grid, start=Saved(table["value"], table["a"], None))
    assert warm.value == pytest.approx(earlier.value.T, rel=1e-8)
    assert warm.iterations <= 2


def test_named_states_are_matched_by_name():
    def process(names):
        keys = {"transitions": np.eye(2), "rewards": [1, 1], "states": [0, 1]}
        return MDP.from_pairs(**keys, state_names=names, discount_factor=0.5)

    earlier = tb.solve(process(["a", "b"]))
    assert tb.solve(process(["b", "a"]), start=earlier).at("a") == pytest.approx(2)
    with pytest.raises(tb.InputError, match="it has no state 'c'"):
        tb.solve(process(["a", "c"]), start=earlier)


@pytest.mark.parametrize(
    "model", [steering(horizon=Horizon(0.1), controls={}, drift=0, reward="x"), walk(horizon=5)]
)
def test_a_horizon_needs_no_start(model):
    cold = tb.solve(model)
    warm = tb.solve(model, start=cold)
    assert np.array_equal(warm.value, cold.value)
    assert any("start is not needed" in note for note in warm.record.notes)


PLANE = {"domain": {"x": (-1, 1), "y": (0, 1)}, "drift": {"x": "a"}, "volatility": {"x": 1}}


@pytest.mark.parametrize(
    ("model", "earlier", "reason"),
    [
        (steering(), put(), "it has no variable x"),
        (steering(), tensors(), "it has no variable x"),
        (steering(), steering(domain={"x": (1, 2)}), "its x runs from 1 to 2"),
        (steering(), FAMILIES["regimes"](1), "its number of regimes is 2"),
        (steering(), steering(**PLANE), "it has other variables than x"),
        (steering(horizon=Horizon(1)), put(), "it has no variable x"),
        (tensors(), walk(goal=[59]), "it has 60 states, and the problem has 12"),
        (walk(size=9, goal=[8]), walk(goal=[59]), "it has 60 states, and the problem has 9"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(model, earlier, reason):
    options = {"discretization": {"intervals": 8}} if isinstance(earlier, Diffusion) else {}
    start = tb.solve(earlier, **options)
    with pytest.raises(tb.InputError, match=f"The start does not fit this problem: {reason}"):
        tb.solve(model, start=start)


def test_a_start_is_a_solution_with_numbers():
    solution = tb.solve(tensors())
    with pytest.raises(tb.InputError, match="The start is a ndarray"):
        tb.solve(tensors(), start=solution.value)
    with pytest.raises(tb.InputError, match="some of its values are nan"):
        tb.solve(tensors(), start=evolve(solution, value=np.nan * solution.value))


class Unaware:
    """A model and scheme that know nothing of starts."""

    def discretization(self):
        return self

    def pose(self, model):
        return steering().discretization().pose(steering())

    def solve(self, model, engine):
        return engine.solve(self.pose(model))


def test_a_scheme_that_ignores_starts_gains_from_them():
    cold = tb.solve(Unaware())
    warm = tb.solve(Unaware(), start=cold)
    assert warm.value == pytest.approx(cold.value, rel=1e-8)
    assert warm.iterations <= 2 < cold.iterations
    with pytest.raises(tb.InputError, match="it has 12 states"):
        tb.solve(Unaware(), start=tb.solve(tensors()))


def test_a_loop_does_not_keep_its_earlier_solutions():
    first = tb.solve(steering())
    before = first.value.copy()
    second = pickle.loads(pickle.dumps(tb.solve(steering(1.1), start=first)))
    third = tb.solve(steering(1.2), start=second)
    assert np.array_equal(first.value, before)
    reference = weakref.ref(second)
    del second
    gc.collect()
    assert reference() is None
    assert third.discretization_error.max() < 1e-3
