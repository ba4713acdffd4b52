"""The entry point."""

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    registry.kernels.add("numba", "tensorbell_numba:Numba")
