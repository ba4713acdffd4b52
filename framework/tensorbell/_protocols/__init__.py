"""What a component must provide, and the messages that components exchange.

There is a file for each protocol, and `results` has what a solve returns. The protocols of
operators are in `_algebra`, which needs them.
"""

from tensorbell._protocols.accuracy import Coarsenable, GridComparison, Gridded, Widenable
from tensorbell._protocols.bidder import Bidder
from tensorbell._protocols.bracket import Bracket
from tensorbell._protocols.differentiable import Differentiable, Differentiator, Variation
from tensorbell._protocols.discretization import Discretization, Model, Refinable, Restrictable
from tensorbell._protocols.engine import Engine, Request, Settings
from tensorbell._protocols.equation_solver import Evaluation, TensorEquationSolver
from tensorbell._protocols.kernels import Kernels
from tensorbell._protocols.linear_solver import Factor, LinearSolver
from tensorbell._protocols.operator_format import OperatorFormat
from tensorbell._protocols.pivot import PivotRule, PivotState
from tensorbell._protocols.policy_set import Best, Bounded, Finite, PolicySet
from tensorbell._protocols.results.distribution import Distribution
from tensorbell._protocols.results.linearization import Linearization
from tensorbell._protocols.results.record import Record, Step
from tensorbell._protocols.results.solution import Solution
from tensorbell._protocols.results.start import Start
from tensorbell._protocols.visits import Visits

__all__ = [
    "Best",
    "Bidder",
    "Bounded",
    "Bracket",
    "Coarsenable",
    "Differentiable",
    "Differentiator",
    "Discretization",
    "Distribution",
    "Engine",
    "Evaluation",
    "Factor",
    "Finite",
    "GridComparison",
    "Gridded",
    "Kernels",
    "LinearSolver",
    "Linearization",
    "Model",
    "OperatorFormat",
    "PivotRule",
    "PivotState",
    "PolicySet",
    "Record",
    "Refinable",
    "Request",
    "Restrictable",
    "Settings",
    "Solution",
    "Start",
    "Step",
    "TensorEquationSolver",
    "Variation",
    "Visits",
    "Widenable",
]
