"""The kit fails a discretization whose answer is wrong, and passes unusual ones that are right."""

import numpy as np
import pytest
from attrs import evolve, frozen

import tensorbell as tb
from oracles import example
from tensorbell.testing import BrokenLaw, Known, check, checks
from tensorbell.testing._samples import Posed, Sample
from tensorbell_hjb import OD, Diffusion
from tensorbell_mdp import MDP

# U''/2 + 1 = 0 with U = 0 at both ends, so U = x (1 - x).
EXIT_TIME = Diffusion(domain={"x": (0, 1)}, boundary=0, volatility=1, reward=1)
SAMPLE = Sample.of(3, "max", 30)


def broken_laws(subject):
    names = set()
    for law in checks(subject):
        if not law.name.endswith("poses_lawful_policies"):  # slow, and not at issue here
            try:
                law()
            except BrokenLaw as error:
                assert isinstance(error.__cause__, BrokenLaw), error  # noqa: PT017
                names.add(law.name.rpartition("-")[2])
    return names


def noise(solution, seed=7):
    return np.random.default_rng(seed).random(solution.value.shape)


WRONG = {
    "seeded": lambda found: evolve(found, value=noise(found)),
    "seeded, no bracket": lambda found: evolve(found, value=noise(found), bracket=None),
    "seeded, wide bracket": lambda f: evolve(f, value=noise(f), bracket=tb.Bracket(9.0, 9.0)),
    "unseeded": lambda found: evolve(found, value=noise(found, None)),
    "unseeded, no bracket": lambda found: evolve(found, value=noise(found, None), bracket=None),
    "sorted": lambda found: evolve(found, value=np.sort(noise(found))),
    "1% noise": lambda found: evolve(found, value=found.value * (1 + noise(found) / 100)),
    "zeros": lambda found: evolve(found, value=0 * found.value),
}


def too_large(found):
    return evolve(found, value=1.3 * found.value)


@frozen
class Altered:
    """A sound discretization, whose answer is then changed."""

    sound: object
    change: object

    def pose(self, model):
        return self.sound.pose(model)

    def solve(self, model, engine):
        return self.change(self.sound.solve(model, engine))


class RefinableAltered(Altered):
    def resolution(self, model):
        return self.sound.resolution(model)

    def refined(self, model):
        return RefinableAltered(self.sound.refined(model), self.change)


@frozen
class OwnModel:
    """A model whose only discretization is the one under test, so that there is no reference."""

    scheme: object

    def discretization(self):
        return self.scheme

    def __getattr__(self, name):
        return getattr(SAMPLE, name)


@pytest.mark.parametrize("change", WRONG.values(), ids=WRONG)
class TestRandomNumbers:
    def test_for_a_diffusion(self, change):
        assert broken_laws((Altered(OD(intervals=16), change), EXIT_TIME))

    def test_for_a_diffusion_under_refinement(self, change):
        assert broken_laws((RefinableAltered(OD(intervals=16), change), EXIT_TIME))

    def test_for_a_model_of_its_own(self, change):
        assert broken_laws(OwnModel(Altered(tb.Direct(), change)))


def test_each_kind_of_evidence_is_used():
    seeded = RefinableAltered(OD(intervals=16), WRONG["seeded"])
    assert {"uses_what_it_solves", "converges"} <= broken_laws((seeded, EXIT_TIME))
    noisy = OwnModel(Altered(tb.Direct(), WRONG["1% noise"]))
    assert broken_laws(noisy) == {"agrees_with_what_it_poses"}


def test_random_numbers_after_time_stepping():
    scheme = Altered(OD(intervals=16, steps=4), WRONG["seeded, no bracket"])
    assert "uses_what_it_solves" in broken_laws((scheme, example("american-put").model))


def test_random_numbers_without_the_engine():
    class Inventing(tb.Direct):
        def solve(self, model, engine):
            return tb.Solution(np.random.default_rng(0).random(30), model.first(), None)

    assert "uses_what_it_solves" in broken_laws(OwnModel(Inventing()))


def test_a_scheme_without_the_engine_is_judged_by_its_answer():
    @frozen
    class Tabulating:
        values: np.ndarray

        def pose(self, model):
            return OD(intervals=8).pose(model)

        def solve(self, model, engine):
            return tb.Solution(self.values, np.zeros(len(self.values), int), None)

    x = np.linspace(0, 1, 41)
    assert not broken_laws((Tabulating(x * (1 - x)), EXIT_TIME))
    in_the_same_range = np.random.default_rng(0).uniform(0, 0.25, 41)
    assert broken_laws((Tabulating(in_the_same_range), EXIT_TIME))


@pytest.mark.parametrize(
    "subject",
    [
        (Altered(OD(intervals=16), too_large), EXIT_TIME),
        (RefinableAltered(OD(intervals=16), too_large), EXIT_TIME),
        (RefinableAltered(OD(intervals=16), lambda f: evolve(f, value=f.value * 1.02)), EXIT_TIME),
        (Altered(tb.Direct(), lambda f: evolve(f, value=f.value * 1.0001)), Posed(SAMPLE)),
    ],
)
def test_a_wrong_limit(subject):
    assert broken_laws(subject) == {"agrees_with_the_models_own"}


@pytest.mark.parametrize(
    "change",
    [
        lambda value: -value,
        np.log,
        lambda value: value[::-1],
        lambda value: value * np.linspace(1, 3, 30) ** 2,
        lambda value: value + np.sin(np.linspace(0, 6, 30)),
        lambda value: np.pad(value, 1),
    ],
)
def test_a_change_of_variables_passes(change):
    scheme = Altered(tb.Direct(), lambda f: evolve(f, value=change(f.value), bracket=None))
    assert not broken_laws(OwnModel(scheme))


@pytest.mark.parametrize(
    ("name", "sound"),
    [
        ("paper-1", OD(intervals=4, differences="upwind")),
        ("paper-2", OD(intervals=9)),
        ("regimes", OD(intervals=9)),
        ("singular", OD(intervals=9)),
        ("american-put", OD(intervals=9, steps=3, stepping="euler")),
    ],
)
def test_a_coarse_scheme_by_a_third_party_passes(name, sound):
    assert not broken_laws((RefinableAltered(sound, lambda found: found), example(name).model))


@pytest.mark.parametrize(
    "options", [{"horizon": 5}, {"goal": [2]}, {"goal": [2], "sense": "min"}, {"goal": [1]}]
)
def test_decision_processes_that_are_reduced_or_stepped_pass(options):
    moves = [[0.5, 0.5, 0], [0, 0, 1], [0, 0.5, 0.5], [0, 0, 1]]
    assert not broken_laws(MDP.from_pairs(moves, [1, 5, 2, 0], [0, 0, 1, 2], **options))


def test_a_known_solution_settles_it():
    check(Known(Posed(SAMPLE), SAMPLE.solution))
    check(Known((OD(intervals=4), EXIT_TIME), {0.25: 3 / 16, 0.5: 1 / 4}))
    scaled = OwnModel(Altered(tb.Direct(), too_large))
    assert not broken_laws(scaled)  # it could be a change of units
    assert broken_laws(Known(scaled, SAMPLE.solution)) == {"gives_the_known_solution"}
    with pytest.raises(BrokenLaw, match="At 0.5 it is 0.25, not 0.26"):
        check(Known((OD(intervals=4), EXIT_TIME), {0.25: 3 / 16, 0.5: 0.26}))
    with pytest.raises(tb.InputError, match="Known takes a model"):
        checks(Known(SAMPLE, SAMPLE.solution))
