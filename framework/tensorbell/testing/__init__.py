"""The conformance kit: checks a component against the laws of its protocol.

    @parametrize_with_checks([MyPivot(), MyModel(...)])
    def test_conforms(check):
        check()

A subject is a pivot rule, an equation solver, a linear solver, a tensor operator, an operator
format, a policy set or a model; or a pair (discretization, model) or (kernels, policy set).
"""

from tensorbell.testing._checks import Check, check, checks, parametrize_with_checks
from tensorbell.testing._samples import BrokenLaw

__all__ = ["BrokenLaw", "Check", "check", "checks", "parametrize_with_checks"]
