"""The laws of `MatrixFreeOperator`, `TensorOperator` and `OperatorFormat`."""

import numpy as np

import tensorbell as tb
from tensorbell._algebra.matrix import multiply
from tensorbell._base.arrays import largest
from tensorbell.testing._assertions import Law, require, require_close, unchanged
from tensorbell.testing._samples import positive, signed, tensor_solved_by


def homogeneity(operator: tb.TensorOperator) -> None:
    """Scaling x by t scales `apply` by t^(m-1)."""
    x = positive(operator.size)
    expected = 3 ** (operator.order - 1) * operator.apply(x)
    require_close(operator.apply(3 * x), expected, "apply(3 x)")


def jacobian_matches_differences(operator: tb.TensorOperator) -> None:
    """The Jacobian is the derivative of `apply`."""
    x = positive(operator.size)
    step = 1e-5 * signed(operator.size, 1)
    difference = (operator.apply(x + step) - operator.apply(x - step)) / 2
    require_close(multiply(operator.jacobian(x), step), difference, "jacobian(x) @ step", 1e-6)


def entries_match(operator: tb.TensorOperator) -> None:
    """If it has entries, they are those of the tensor that `apply` applies."""
    is_power = operator.order < 2
    if is_power or not hasattr(operator, "entries"):
        return
    entries = operator.entries()
    require(entries.order == operator.order, f"They have order {entries.order}.")
    require(entries.size == operator.size, f"They have size {entries.size}.")
    x = positive(operator.size)
    scale = largest(entries.values)
    require_close(entries.apply(x), operator.apply(x), "entries().apply(x)", scale=scale)


def inputs_unchanged(operator: tb.TensorOperator) -> None:
    """`apply` and `jacobian` leave x alone."""
    x = positive(operator.size)
    with unchanged(x):
        operator.apply(x)
        operator.jacobian(x)


def keeps_the_tensor(format: tb.OperatorFormat) -> None:
    """The operator that it builds is the tensor that it was given, which it leaves alone."""
    for tensor in _tensors():
        with unchanged(tensor.indices, tensor.values):
            operator = format.build(tensor)
        x = positive(tensor.size, 1)
        require_close(operator.apply(x), tensor.apply(x), f"apply at order {tensor.order}")


def builds_lawful_operators(format: tb.OperatorFormat) -> None:
    """What it builds keeps the laws of a TensorOperator."""
    for tensor in _tensors():
        for law in OPERATOR_LAWS:
            law(format.build(tensor))


def _tensors() -> list[tb.SparseTensor]:
    return [tensor_solved_by(positive(5), order, np.ones(5)) for order in (2, 3, 4)]


OPERATOR_LAWS: list[Law] = [
    homogeneity,
    jacobian_matches_differences,
    entries_match,
    inputs_unchanged,
]
FORMAT_LAWS: list[Law] = [keeps_the_tensor, builds_lawful_operators]
