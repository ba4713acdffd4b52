"""The entry point."""

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    registry.operators.add("dense", "tensorbell_tensors:Dense")
    registry.operators.add("sparse", "tensorbell_tensors:Sparse")
    registry.kernels.add("numpy", "tensorbell_tensors:NumPy")
