import os
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import tensorbell as tb
from mdp.exact_oracle import (
    Row,
    as_pairs,
    chain_of,
    chains,
    expected,
    gain,
    random_process,
    recurrent_classes,
    totals,
    with_rewards,
)
from tensorbell_mdp import MDP

SEEDS = int(os.environ.get("EXAMPLES", "30"))


def gains(chain):
    """Each state's gain: a recurrent state pays that of its class once, and ends the chain."""
    paid = with_rewards(chain, lambda _: Fraction(0))
    for states in recurrent_classes(chain):
        for state in states:
            paid[state] = Row(gain(chain, states), {})
    return totals(paid)


def biases(chain):
    excess = [
        row and Row(row.reward - g, row.moves) for row, g in zip(chain, gains(chain), strict=True)
    ]
    return totals(excess, stops={min(states) for states in recurrent_classes(chain)})


def average(transitions, rewards, states, **keys):
    return tb.solve(MDP.from_pairs(transitions, rewards, states, criterion="average", **keys))


@pytest.mark.parametrize("sense", ["max", "min"])
def test_gains_against_every_policy_in_fractions(sense):
    best = max if sense == "max" else min
    for seed in range(SEEDS):
        process = random_process(np.random.default_rng(seed), ending=seed % 3 == 0)
        exact = list(map(best, zip(*map(gains, chains(process)), strict=True)))
        found = average(*as_pairs(process), sense=sense)
        chain = chain_of(process, found.policy.tolist())
        scales = gains(with_rewards(chain, abs))
        for state, own in enumerate(gains(chain)):
            assert found.lower[state] <= exact[state] <= found.upper[state], seed
            assert abs(own - exact[state]) <= 1e-9 * scales[state], seed
            assert found.upper[state] - found.lower[state] <= 2e-9 * scales[state], seed


def test_the_bias_is_the_policys_and_no_action_improves_it():
    for seed in range(SEEDS):
        random = np.random.default_rng(seed)
        process = []
        for _ in range(6):
            moves = [
                dict.fromkeys(
                    random.choice(6, 1 + k % 2, replace=False).tolist(), Fraction(1, 1 + k % 2)
                )
                for k in range(random.integers(1, 4))
            ]
            process.append([Row(Fraction(int(random.integers(-2, 3))), row) for row in moves])
        found = average(*as_pairs(process))
        chain = chain_of(process, found.policy.tolist())
        own, bias = gains(chain), biases(chain)
        assert found.bias == pytest.approx([float(entry) for entry in bias], abs=1e-9), seed
        for state, rows in enumerate(process):
            for row in rows:
                later_gain = expected(row, own) - row.reward
                assert (later_gain, expected(row, bias)) <= (own[state], own[state] + bias[state])


def test_a_long_queue_earns_its_closed_form():
    # With arrivals half as likely as departures, the mean length is 1 and the bias is quadratic.
    size = 5000
    moves = sparse.diags_array([0.5, 0.25, 0.25], offsets=[-1, 0, 1], shape=(size, size)).tolil()
    moves[0, 0], moves[-1, -1] = 0.75, 0.5
    lengths = np.arange(size)
    found = average(moves.tocsr(), lengths, lengths, sense="min")
    assert found.lower[0] <= 1 <= found.upper[0]
    assert found.error_bound <= 1e-9
    assert found.bias[:1000] == pytest.approx(2 * lengths[:1000] * (lengths[:1000] + 1), rel=1e-8)


def test_against_storm_on_a_scattered_process(tmp_path):
    stormpy = pytest.importorskip("stormpy")
    path = tmp_path / "walk.prism"
    path.write_text("""mdp
        module walk
          x : [0..1008] init 1;
          [leap] true -> 0.5 : (x' = mod(7 * x + 1, 1009)) + 0.5 : (x' = mod(x * x, 1009));
          [step] true -> 0.9 : (x' = mod(x + 1, 1009)) + 0.1 : (x' = mod(3 * x, 1009));
        endmodule
        rewards "pay" [leap] true : mod(x, 10); [step] true : mod(x, 7); endrewards""")
    program = stormpy.parse_prism_program(path)
    query = stormpy.parse_property('R{"pay"}max=? [LRA]', program)
    built = stormpy.build_model(program, query)
    found = tb.solve(MDP.from_stormpy(built, criterion="average"))
    assert found.at(0) == pytest.approx(stormpy.model_checking(built, query).get_value(0), rel=1e-5)
    assert found.error_bound <= 1e-9


def test_forbidden_actions_q_values_and_a_given_policy():
    # From 0 one may go to 1, which pays 3 for ever, to 2, which pays 1, or to the dead end 3.
    moves = np.eye(4)[[1, 2, 3, 1, 2, 3]]
    model = MDP.from_pairs(
        moves, [0, 50, 99, 3, 1, -np.inf], [0, 0, 0, 1, 2, 3], criterion="average"
    )
    found = tb.solve(model)
    assert found.value == pytest.approx([3, 3, 1, -np.inf])
    assert found.q_values == pytest.approx([-3, -np.inf, -np.inf, 0, 0, -np.inf])
    given = tb.evaluate(model, [1, 0, 0, 0])
    assert (given.at(0), given.bias[0]) == pytest.approx((1, 49))
    assert given.q_values[0] == np.inf


@pytest.mark.parametrize(
    "key", [{"discount_factor": 0.9}, {"goal": 0}, {"horizon": 3}, {"reach": 0}]
)
def test_the_average_has_no_discount_and_no_end(key):
    with pytest.raises(tb.InputError, match=f"{next(iter(key))} is given"):
        average([[1.0]], [1], [0], **key)
