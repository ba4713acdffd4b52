"""Other solvers of decision processes. Each gives its methods as functions that return the values.

Converting the arrays for a peer is not timed, and each is asked for the absolute error `tolerance`.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse


def quantecon(moves, rewards, states, discount, tolerance, exact):
    from quantecon.markov import DiscreteDP

    actions = np.arange(len(states)) - np.searchsorted(states, states)
    process = DiscreteDP(rewards, sparse.csr_matrix(moves), discount, states, actions)
    process.solve("mpi", max_iter=1)  # compiles
    return {
        method: lambda method=method: process.solve(method, epsilon=2 * tolerance, max_iter=10**7).v
        for method in ("mpi", "pi", "vi")
    }


def mdpsolver(moves, rewards, states, discount, tolerance, exact):
    from mdpsolver import model

    starts, ends = (
        np.searchsorted(states, np.arange(moves.shape[1] + 1)).tolist(),
        moves.indptr.tolist(),
    )

    def by_state(items):
        return [items[a:b] for a, b in pairwise(starts)]

    chances, columns = (
        by_state([flat[a:b] for a, b in pairwise(ends)])
        for flat in (moves.data.tolist(), moves.indices.tolist())
    )
    solver = model()
    solver.mdp(
        discount=discount,
        rewards=by_state(rewards.tolist()),
        tranMatProbs=chances,
        tranMatColumns=columns,
    )

    def run(algorithm, update):
        solver.solve(algorithm=algorithm, update=update, tolerance=tolerance)
        return np.array(solver.getValueVector())

    methods = [("mpi", "standard"), ("mpi", "gs"), ("pi", "standard")]
    return {" ".join(method): lambda method=method: run(*method) for method in methods}


def storm(moves, rewards, states, discount, tolerance, exact):
    """The discount becomes a chance of ending, and the rewards nonnegative costs."""
    import stormpy
    from stormpy import datastructures, models

    size, top = moves.shape[1], rewards.max()
    ending = np.full((len(states), 1), 1 - discount)
    listed = sparse.block_array(
        [[discount * moves, ending], [None, np.ones((1, 1))]], format="csr"
    ).tocoo()
    builder = datastructures.SparseMatrixBuilder[float](0, 0, 0, False, True, 0)
    groups = [*np.searchsorted(states, np.arange(size)).tolist(), len(states)]
    builder.add_next_values(listed.row.tolist(), listed.col.tolist(), listed.data.tolist(), groups)
    labels = models.StateLabeling(size + 1)
    for label, state in (("init", 0), ("end", size)):
        labels.add_label(label)
        labels.add_label_to_state(label, state)
    costs = {
        "": models.SparseRewardModel[float](
            optional_state_action_reward_vector=[*(top - rewards), 0]
        )
    }
    process = models.SparseMdp[float](
        models.SparseModelComponents[float](builder.build(), labels, costs)
    )
    goal, shift = stormpy.parse_properties('Rmin=? [F "end"]')[0], top / (1 - discount)

    def run(sound):
        environment = stormpy.Environment()
        environment.solver().force_soundness = sound
        relative = stormpy.Rational(tolerance / (shift - exact).max())
        environment.solver().min_max().precision = relative
        found = stormpy.model_checking(process, goal, environment=environment)
        return shift - np.array(found.get_finite_value_vector())[:size]

    return {"sound": lambda: run(True), "default": lambda: run(False)}
