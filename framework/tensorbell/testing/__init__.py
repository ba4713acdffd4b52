"""The conformance kit: checks a component against the laws of its protocol.

A *subject* is a pivot rule, an equation solver, a linear solver, a tensor operator, an operator
format, a policy set or a model; a pair ``(discretization, model)`` or ``(kernels, policy set)``;
or a model with its `Known` solution.
"""

from tensorbell.testing._assertions import BrokenLaw
from tensorbell.testing._checks import Check, check, checks, parametrize_with_checks
from tensorbell.testing._known import Known

__all__ = ["BrokenLaw", "Check", "Known", "check", "checks", "parametrize_with_checks"]
