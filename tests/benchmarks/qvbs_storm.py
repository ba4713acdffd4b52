"""Storm's side of the public benchmark: it builds each query's model, and is timed on it."""

import multiprocessing
import signal
import time

import numpy as np
import stormpy
from stormpy.environments import EquationSolverType, MinMaxMethod, NativeLinearEquationSolverMethod

from tensorbell_mdp import MDP

ITERATIONS = ["OPTIMISTIC_VALUE_ITERATION", "SOUND_VALUE_ITERATION", "INTERVAL_ITERATION"]
ROUNDS = 3


def formula_of(query, has_choices):
    """The query in PRISM's property language."""
    sense = query.sense if has_choices else ""
    if query.reward == "":
        return f"T{sense}=? [F {query.goal}]"
    if query.reward is not None:
        return f'R{{"{query.reward}"}}{sense}=? [F {query.goal}]'
    if query.within is not None:
        return f"P{sense}=? [({query.within}) U ({query.goal})]"
    return f"P{sense}=? [F {query.goal}]"


class Built:
    """A query's model, built for its property as Storm's users build it."""

    def __init__(self, query, path):
        self.query = query
        program = stormpy.parse_prism_program(path)
        self.program = stormpy.instantiate_constants(program, query.constants)[0]
        has_choices = self.program.model_type.name == "MDP"
        self.property = stormpy.parse_property(formula_of(query, has_choices), self.program)
        self.model = stormpy.build_model(self.program, self.property)
        self.initial = self.model.initial_states[0]

    def arrays(self):
        """What `MDP.from_pairs` needs, by name."""
        query = self.query
        pairs = MDP.from_stormpy(self.model, query.reward or 1, discount_factor=1).problem.pairs
        arrays = {
            "data": pairs.transitions.data,
            "indices": pairs.transitions.indices,
            "indptr": pairs.transitions.indptr,
            "states": np.repeat(np.arange(pairs.size), np.diff(pairs.starts)),
            "target": np.flatnonzero(self.satisfying(query.goal)),
            "size": pairs.size,
            "initial": self.initial,
        }
        if query.reward is not None:
            arrays["rewards"] = pairs.rewards
        if query.within is not None:
            arrays["avoid"] = np.flatnonzero(~self.satisfying(query.within))
        return arrays

    def satisfying(self, formula):
        """Marks the states in which a formula holds."""
        found = stormpy.model_checking(self.model, stormpy.parse_property(formula, self.program))
        marked = np.zeros(self.model.nr_states, bool)
        marked[list(found.get_truth_values_vector())] = True
        return marked

    def best_method(self, precision, tolerance, time_limit):
        """The fastest sound method that finds the published value, and its time.

        If none does so in time, they are "" and the `time_limit`, which is for one run.
        """
        best = ("", time_limit)
        for name, environment in self.sound_methods(precision).items():
            limit = min(time_limit, 1.5 * best[1] + 0.05)
            for took, value in self.runs(environment, limit):
                if abs(value / self.query.value - 1) <= tolerance and took < best[1]:
                    best = (name.lower().replace("_", " "), took)
        return best

    def sound_methods(self, precision):
        """An environment for each method, all with the same relative precision."""

        def sound():
            environment = stormpy.environments.sound()
            for solver in (environment.solver().min_max(), environment.solver().native()):
                solver.precision = stormpy.Rational(precision)
                solver.relative_termination_criterion = True
            return environment

        methods = {"default": sound()}
        if self.model.is_nondeterministic_model:
            for name in ["TOPOLOGICAL", *ITERATIONS, "POLICY_ITERATION"]:
                methods[name] = sound()
                methods[name].solver().min_max().method = getattr(MinMaxMethod, name)
            return methods
        for name in ["TOPOLOGICAL", "EIGEN", "ELIMINATION"]:
            methods[name] = sound()
            methods[name].solver().set_linear_equation_solver_type(
                getattr(EquationSolverType, name)
            )
        for name in ITERATIONS:
            methods[name] = sound()
            solver = methods[name].solver()
            solver.set_linear_equation_solver_type(EquationSolverType.NATIVE)
            solver.native().method = getattr(NativeLinearEquationSolverMethod, name)
        return methods

    def runs(self, environment, limit):
        """The time and value of each round, in a child that is ended if one passes `limit`."""
        receiver, sender = multiprocessing.Pipe(duplex=False)

        def child():
            for _ in range(ROUNDS):
                signal.setitimer(signal.ITIMER_PROF, limit)
                started = time.process_time()
                found = stormpy.model_checking(self.model, self.property, environment=environment)
                took = time.process_time() - started
                signal.setitimer(signal.ITIMER_PROF, 0)
                sender.send((took, float(found.get_value(self.initial))))

        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        sender.close()
        process.join()
        assert process.exitcode in (0, -signal.SIGPROF), "Storm failed, which is no time-out"
        runs = []
        while True:
            try:
                runs.append(receiver.recv())
            except EOFError:
                return runs
