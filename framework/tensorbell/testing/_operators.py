"""The laws of `TensorOperator` and `OperatorFormat`."""

from collections.abc import Callable

import numpy as np

from tensorbell._algebra.matrix import multiply
from tensorbell._algebra.operator import TensorOperator
from tensorbell._base.arrays import largest
from tensorbell._protocols import OperatorFormat
from tensorbell.testing._samples import (
    positive,
    require,
    require_close,
    tensor_solved_by,
    unchanged,
)


def homogeneity(operator: TensorOperator) -> None:
    """Scaling x by t scales `apply` by t^(m-1)."""
    x = positive(operator.size)
    require_close(
        operator.apply(3 * x), 3 ** (operator.order - 1) * operator.apply(x), "apply(3 x)"
    )


def jacobian_matches_differences(operator: TensorOperator) -> None:
    """The Jacobian is the derivative of `apply`."""
    x, step = positive(operator.size), 1e-5 * (positive(operator.size, 1) - 1.25)
    difference = (operator.apply(x + step) - operator.apply(x - step)) / 2
    require_close(multiply(operator.jacobian(x), step), difference, "jacobian(x) @ step", 1e-6)


def entries_match(operator: TensorOperator) -> None:
    """The entries are those of the tensor that `apply` applies."""
    if operator.order >= 2:  # a power has none
        listed, x = operator.entries(), positive(operator.size)
        require(
            (listed.order, listed.size) == (operator.order, operator.size),
            "Their order or size differs.",
        )
        require_close(
            listed.apply(x), operator.apply(x), "entries().apply(x)", scale=largest(listed.values)
        )


def inputs_unchanged(operator: TensorOperator) -> None:
    """`apply` and `jacobian` leave x alone."""
    with unchanged(x := positive(operator.size)):
        operator.apply(x)
        operator.jacobian(x)


def keeps_the_tensor(format: OperatorFormat) -> None:
    """The operator that it builds is the tensor that it was given, which it leaves alone."""
    for order in (2, 3, 4):
        tensor, x = tensor_solved_by(positive(5), order, np.ones(5)), positive(5, 1)
        with unchanged(tensor.indices, tensor.values):
            operator = format.build(tensor)
        require_close(operator.apply(x), tensor.apply(x), f"apply at order {order}")


def builds_lawful_operators(format: OperatorFormat) -> None:
    """What it builds keeps the laws of a TensorOperator."""
    for order in (2, 3, 4):
        for law in TENSOR_OPERATOR:
            law(format.build(tensor_solved_by(positive(5), order, np.ones(5))))


TENSOR_OPERATOR: list[Callable[..., None]] = [
    homogeneity,
    jacobian_matches_differences,
    entries_match,
    inputs_unchanged,
]
OPERATOR_FORMAT: list[Callable[..., None]] = [keeps_the_tensor, builds_lawful_operators]
