import numpy as np
import pytest
from attrs import evolve
from scipy import sparse

import tensorbell as tb
from tensorbell_tensors import Bellman, ChoiceTable, MarkovRows


class Relabelling(tb.Direct):
    def solve(self, model, engine):
        found = engine.solve(model)
        return evolve(found, policy=found.policy + 10)


class Foreign(ChoiceTable):
    """A third party's model, which knows nothing of given policies."""

    def discretization(self):
        return tb.Direct()


def foreign():
    starts = np.array([0, 2, 3])
    rows = MarkovRows(sparse.csr_array([[1.0, 0], [0, 1], [0, 1]]), 0.5, starts)
    return Foreign(rows, np.array([1.0, 0, 3]), starts, 1.0, slack=0.5)


def test_any_policy_set_takes_a_policy():
    found = tb.evaluate(foreign(), [0, 0])
    assert found.value == pytest.approx([2, 6])
    assert found.error_bound < 1e-9
    with pytest.raises(tb.InputError, match="choice 1 is not open in state 1"):
        tb.evaluate(foreign(), [0, 1])


def test_a_scheme_with_policies_of_its_own_is_refused():
    with pytest.raises(tb.InputError, match="Restrictable"):
        tb.evaluate(foreign(), [0, 0], discretization=Relabelling())


def test_a_tensor_policy_may_have_zeros_that_the_best_has_not():
    identity = np.zeros((2, 2, 2))
    identity[0, 0, 0] = identity[1, 1, 1] = 1
    found = tb.evaluate(Bellman([identity, identity], [[9, 16], [0, 4]]), [1, 1])
    assert found.value == pytest.approx([0, 2])
    assert found.policy.tolist() == [1, 1]
    assert found.error_bound < 1e-9


def test_progress_shows_the_stage_under_an_imposed_policy():
    class Staged(tb.Direct):
        def solve(self, model, engine):
            engine.stage = "the only equation"
            return engine.solve(self.pose(model))

        def pose(self, model):
            return model.discretization().pose(model)

    steps = []
    model = Bellman([[[2.0]], [[1.0]]], [8, 9])
    found = tb.evaluate(model, [0], discretization=Staged(), progress=steps.append)
    assert found.at(0) == pytest.approx(4)
    assert {step.stage for step in steps} == {"the only equation"}
