import itertools
import pickle

import numpy as np
import pytest
from attrs import define, field

import tensorbell as tb
from oracles import example
from tensorbell.testing._samples import Posed, Sample
from tensorbell_solvers import Newton


@define
class Counting:
    """Newton's method, noting which equations it finishes."""

    finished: list = field(factory=list)

    def solve(self, equation, guess, tolerance, linear):
        found = Newton().solve(equation, guess, tolerance, linear)
        self.finished += [tuple(equation.rhs)] * found.finished
        return found


@define
class Blind:
    """Goes through the policies in order, whatever their worth."""

    def pick(self, state):
        listed = map(np.array, itertools.product(range(3), repeat=len(state.policy)))
        return next((policy for policy in listed if policy not in state.visits), None)


@pytest.mark.parametrize("order", [2, 3])
def test_any_pivot_ends_and_no_policy_is_finished_twice(order):
    sample, solver = Sample.of(order, "max", 3), Counting()
    assert tb.solve(Posed(sample), pivot=Blind(), solver=solver).value == pytest.approx(
        sample.solution
    )
    assert len(set(solver.finished)) == len(solver.finished) > 10


def test_the_papers_rule_falls_back_and_then_runs_out_of_policies():
    class Contrary(Sample):
        def best(self, value, policy):
            return tb.Best(np.where(policy.any(), 0, np.ones_like(policy)), np.ones(2))

    sample, solver = Sample.of(3, "max", 2), Counting()
    with pytest.raises(tb.ConvergenceError, match="ran out of policies"):
        tb.solve(
            Posed(Contrary(sample.solution, sample.tensor, np.arange(1.0, 7), "max")),
            solver=solver,
            rtol=0,
        )
    assert len(set(solver.finished)) == len(solver.finished) == 9


def test_a_pivot_that_repeats_itself_is_stopped():
    class Stubborn:
        def pick(self, state):
            return state.policy

    with pytest.raises(tb.PluginError, match="Stubborn picked a policy that is solved already"):
        tb.solve(Posed(Sample.of(3, "max")), pivot=Stubborn())


def test_running_out_of_iterations_carries_the_last_iterate():
    with pytest.raises(tb.ConvergenceError, match="max_iterations = 1") as caught:
        tb.solve(example("paper-1"), max_iterations=1)
    assert caught.value.value.shape == (1025,)
    assert len(caught.value.policy) == 1025


def test_a_solver_that_cannot_finish_says_so():
    with pytest.raises(tb.ConvergenceError, match="newton"):
        tb.solve(
            example("paper-1", discretization__intervals=4000),
            solver={"name": "fixed-point", "max_sweeps": 20_000},
        )


def test_history_and_progress():
    seen = []
    found = tb.solve(example("paper-1"), progress=seen.append)
    assert [step.iteration for step in seen] == list(range(1, found.iterations + 1))
    assert found.history == tuple(seen)
    assert seen[0].switches > seen[-1].switches == 0


def test_a_seed_repeats_a_random_run():
    def switches(seed):
        return [
            step.switches
            for step in tb.solve(example("paper-1"), pivot={"name": "random", "seed": seed}).history
        ]

    assert switches(1) == switches(1) != switches(2)


def test_the_record_is_enough_to_run_again():
    found = tb.solve(example("regimes"), pivot={"name": "random", "seed": 3}, rtol=1e-7)
    configuration = found.record.configuration
    assert configuration["pivot"] == {"name": "random", "seed": 3}
    assert configuration["discretization"]["differences"] == "central"
    assert {"python", "numpy", "scipy", "tensorbell"} <= found.record.versions.keys()
    again = tb.solve(tb.load(configuration))
    assert again.record.configuration == configuration
    assert again.value == pytest.approx(found.value, abs=1e-12)


def test_a_solution_can_be_pickled():
    found = tb.solve(example("paper-1"))
    assert pickle.loads(pickle.dumps(found)).at(0.5) == found.at(0.5)
