import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import MarkovChain, power_method


def masses_of(rates, start=None, **fields):
    size = rates.shape[0]
    given = {"ending": np.zeros(size), "is_terminal": np.zeros(size, bool)} | fields
    chain = MarkovChain(rates=sparse.csr_array(rates), describe=str, how_to_go_on="", **given)
    return chain.masses(None if start is None else np.eye(size)[start])


def reversible(links, energy):
    """Metropolis's chain on a symmetric graph, and its Gibbs distribution."""
    links = sparse.coo_array(links)
    acceptance = np.exp(np.minimum(energy[links.row] - energy[links.col], 0))
    rates = sparse.csr_array((links.data * acceptance, (links.row, links.col)), links.shape)
    gibbs = np.exp(energy.min() - energy)
    return rates, gibbs / gibbs.sum()


def path(size):
    return sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(size, size))


def expander(size):
    rng = np.random.default_rng(0)
    links = sum(sparse.eye_array(size, format="csr")[rng.permutation(size)] for _ in range(3))
    return links + links.T


def star(size):
    spokes = sparse.csr_array(([1e-3] * size, ([0] * size, range(size))), (size, size))
    return path(size) + spokes + spokes.T


LINE = np.linspace(-1, 1, 900)
GRAPHS = {
    "a steep slope": (path(900), 600 * LINE),
    "one well": (path(900), 500 * LINE**2),
    "two wells": (path(900), 12 * np.cos(np.pi * LINE) + LINE),
    "two deep wells": (path(900), 100 * np.cos(np.pi * LINE) + LINE),
    "a grid": (sparse.kronsum(path(30), path(30)), 200 * LINE**2),
    "a dense graph": (np.ones((100, 100)), 300 * LINE[::9]),
    "an expander": (expander(5000), np.sin(np.arange(5000))),
    "a hub": (star(8000), np.linspace(0, 100, 8000)),
    "expanders that hardly meet": (
        sparse.block_diag([expander(300)] * 2) + 1e-25 * path(600),
        np.repeat([0.0, 1.0], 300),
    ),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_every_mass_is_that_of_gibbs(name):
    rates, exact = reversible(*GRAPHS[name])
    assert masses_of(rates) == pytest.approx(exact, rel=1e-7, abs=1e-270)


def test_a_barrier_beyond_the_doubles_is_no_reason_for_a_wrong_answer():
    rates, _ = reversible(path(900), 500 * np.cos(np.pi * LINE) + LINE)
    with pytest.raises(tb.LinearSolveError, match="too seldom"):
        masses_of(rates)


def test_a_cycle_holds_mass_in_proportion_to_its_holding_times():
    speeds = np.geomspace(1e-100, 1e100, 50)
    masses = masses_of(np.roll(np.diag(speeds), 1, axis=1))
    assert masses == pytest.approx(1 / speeds / np.sum(1 / speeds), rel=1e-9, abs=0)


def test_the_power_method_settles_on_a_periodic_chain_or_says_that_it_has_not():
    assert power_method(np.flip, np.zeros(2, int), 1000) == pytest.approx([0.5, 0.5])
    assert power_method(lambda masses: np.roll(masses, 1), np.zeros(500, int), 1000) is None


def test_a_gambler_is_ruined_with_the_classical_probability():
    rates = sparse.diags_array([2.0, 1.0], offsets=[-1, 1], shape=(61, 61)).toarray()
    rates[[0, -1]] = 0
    masses = masses_of(rates, start=1)
    assert masses[-1] == pytest.approx(1 / (2**60 - 1), rel=1e-12, abs=0)
    assert not masses[1:-1].any()
    with pytest.raises(tb.InputError, match=r"2 recurrent classes.*0; 60.*--from"):
        masses_of(rates)


def test_a_process_that_may_end_has_a_distribution_only_from_a_safe_start():
    rates = np.array([[0, 3.0, 0], [0, 0, 1], [0, 1, 0]])
    ending = np.array([1.0, 0, 0])
    assert masses_of(rates, start=1, ending=ending) == pytest.approx([0, 0.5, 0.5])
    with pytest.raises(tb.InputError, match=r"may end, as at 0.*--from"):
        masses_of(rates, ending=ending)
    with pytest.raises(tb.InputError, match=r"ends with probability 0\.25"):
        masses_of(rates, start=0, ending=ending)
