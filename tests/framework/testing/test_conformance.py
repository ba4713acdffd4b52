"""Every bundled component keeps its laws, and every law can be broken."""

import numpy as np
import pytest
from attrs import evolve

import tensorbell as tb
from oracles import example
from tensorbell.testing import BrokenLaw, _checks, checks, parametrize_with_checks
from tensorbell.testing._samples import Sample, positive, tensor_solved_by
from tensorbell.toolkit import has_safeguards
from tensorbell_hjb import DO, OD
from tensorbell_mdp import MDP
from tensorbell_numba import Numba, Sweeps
from tensorbell_pivots import LocallyOptimal
from tensorbell_solvers import DenseLU, Newton
from tensorbell_tensors import Bellman, NumPy, Sparse

REGISTRY = tb.Registry.installed()
NAMED = [
    section.get(name)()
    for section in (REGISTRY.pivots, REGISTRY.solvers, REGISTRY.linear_solvers, REGISTRY.operators)
    for name in section.names()
]
TENSOR = tensor_solved_by(positive(5), 3, np.ones(5))
PROCESS = MDP.from_pairs(
    np.random.default_rng(0).dirichlet(np.ones(4), 12),
    positive(12),
    np.arange(12) // 3,
    discount_factor=0.9,
)
SCHEMES = [
    (OD(intervals=9), example("paper-1").model),
    (DO(intervals=9, effort_max=2, effort_intervals=3), example("paper-2").model),
    (OD(intervals=9, steps=3), example("american-put").model),
    (OD(intervals=5), example("production").model),
    (OD(intervals=9), example("regimes").model),
    (PROCESS.discretization(), PROCESS),
]
TERMS = [
    tb.Power(positive(5), -1.5),
    SCHEMES[0][0].pose(SCHEMES[0][1]).equation(np.zeros((10, 1), int)).tensor,
    PROCESS.discretization().pose(PROCESS).equation(np.zeros(4, int)).tensor,
]
FAST = [
    (kernels, scheme.pose(model)) for kernels in (Numba(), NumPy()) for scheme, model in SCHEMES
]
BELLMAN = Bellman(
    [TENSOR, tensor_solved_by(positive(5), 3, positive(5, 1), 1)], [1, 1.1], [[np.eye(5)], []]
)


@parametrize_with_checks([*NAMED, Sweeps(ordered=False), *TERMS, *SCHEMES, *FAST, BELLMAN])
def test_bundled_components_conform(check):
    check()


class Wrong:
    """A sound component with some methods replaced."""

    def __init__(self, sound, **methods):
        vars(self).update(
            {name: getattr(sound, name) for name in dir(sound) if name[0] != "_"}, **methods
        )


def scribbling(method, place=0, pick=lambda argument: argument):
    def wrong(*arguments):
        result = method(*arguments)
        if (array := pick(arguments[place])) is not None:
            array += 1
        return result

    return wrong


def newton(change):
    solve = has_safeguards(lambda *arguments: change(Newton().solve(*arguments)))
    return Wrong(Newton(), solve=solve)


def factoring(solve):
    return Wrong(
        DenseLU(),
        factor=lambda matrix, previous: Wrong(
            object(), solve=solve(DenseLU().factor(matrix, None))
        ),
    )


def mixing(policy):
    return SAMPLE.equation(np.roll(policy, 1))


@has_safeguards  # a false claim
def careless(equation, guess, tolerance, linear):
    return tb.Evaluation(np.ones(equation.tensor.size), True, 1)


SAMPLE, (SCHEME, MODEL) = Sample.of(3, "max"), SCHEMES[0]
TIED = Wrong(
    SAMPLE,
    equation=lambda policy: SAMPLE.equation(0 * policy),
    best=lambda value, policy: tb.Best(0 * policy, value),
)
LAZY = Wrong(
    SAMPLE, best=lambda value, policy: tb.Best(policy, SAMPLE.equation(policy).residual(value))
)
DRIFT = iter(range(8, 100))
BROKEN = [
    ("homogeneity", Wrong(TENSOR, order=4)),
    ("jacobian_matches_differences", Wrong(TENSOR, jacobian=lambda x: TENSOR.jacobian(x).T)),
    ("entries_match", Wrong(TENSOR, entries=lambda: evolve(TENSOR, values=-TENSOR.values))),
    ("inputs_unchanged", Wrong(TENSOR, apply=scribbling(TENSOR.apply))),
    ("keeps_the_tensor", Wrong(Sparse(), build=lambda tensor: tensor.split()[1])),
    ("builds_lawful_operators", Wrong(Sparse(), build=lambda tensor: Wrong(tensor, order=9))),
    ("rows_are_decoupled", Wrong(SAMPLE, equation=mixing)),
    ("best_is_best", LAZY),
    (
        "best_is_attained",
        Wrong(SAMPLE, best=lambda value, policy: evolve(SAMPLE.best(value, policy), policy=policy)),
    ),
    ("ties_keep_the_choice", TIED),
    ("inputs_unchanged", Wrong(SAMPLE, best=scribbling(SAMPLE.best))),
    ("bracket_holds", Wrong(SAMPLE, bracket=lambda value, best: tb.Bracket(1e-6, 1e-6))),
    ("changes_nothing", (Wrong(NumPy(), accelerate=lambda policies: LAZY), SAMPLE)),
    ("stays_lawful", (Wrong(NumPy(), accelerate=lambda policies: LAZY), SAMPLE)),
    ("poses_lawful_policies", (Wrong(SCHEME, pose=lambda model: LAZY), MODEL)),
    (
        "repeats_itself",
        (
            type(
                "Drifting",
                (OD,),
                {"solve": lambda _, *given: OD(intervals=next(DRIFT)).solve(*given)},
            )(),
            MODEL,
        ),
    ),
    ("refining_doubles", (Wrong(SCHEME, refined=lambda model: SCHEME), MODEL)),
    ("picks_a_policy", Wrong(object(), pick=lambda state: state.policy + 7)),
    ("repeats_no_policy", Wrong(object(), pick=lambda state: state.best.policy)),
    (
        "leaves_the_state_alone",
        Wrong(object(), pick=scribbling(LocallyOptimal().pick, 0, lambda state: state.value)),
    ),
    ("reaches_the_answer", type("Quitting", (), {"pick": lambda self, state: None})()),
    ("solves_equations", newton(lambda found: evolve(found, value=found.value * 1.0001))),
    ("finished_means_exact", newton(lambda found: evolve(found, finished=True))),
    ("finds_the_largest_solution", newton(lambda found: evolve(found, value=found.value + 1e-30))),
    ("refuses_what_has_no_solution", Wrong(Newton(), solve=careless)),
    ("leaves_the_equation_alone", Wrong(Newton(), solve=scribbling(Newton().solve, 1))),
    ("solves_systems", factoring(lambda factor: lambda rhs, rtol: abs(factor.solve(rhs, rtol)))),
    (
        "follows_a_new_matrix",
        Wrong(
            DenseLU(), factor=lambda matrix, previous: previous or DenseLU().factor(matrix, None)
        ),
    ),
    (
        "refuses_a_singular_matrix",
        Wrong(DenseLU(), factor=lambda *_: Wrong(object(), solve=lambda rhs, rtol: rhs)),
    ),
    ("leaves_the_system_alone", factoring(lambda factor: scribbling(factor.solve))),
]
# By the wrong answers in the files beside this one.
BROKEN_ELSEWHERE = [
    "agrees_with_the_models_own",
    "agrees_with_what_it_poses",
    "continuous_choices_respond",
    "converges",
    "meets_the_tolerance",
    "solves_or_declines_other_patterns",
    "uses_what_it_solves",
]


@pytest.mark.parametrize(("law", "subject"), BROKEN, ids=[law for law, _ in BROKEN])
def test_a_wrong_component_breaks_the_law(law, subject):
    (check,) = (check for check in checks(subject) if check.name.endswith(f"-{law}"))
    with pytest.raises(BrokenLaw) as caught:
        check()
    assert isinstance(caught.value.__cause__, BrokenLaw | tb.ConvergenceError)  # not a mere crash


def test_every_law_has_a_wrong_component():
    laws = [law.__name__ for protocol in _checks.PROTOCOLS for law in protocol.laws]
    assert sorted(laws) == sorted([*(law for law, _ in BROKEN), *BROKEN_ELSEWHERE])
