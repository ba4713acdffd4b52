"""The entry point."""

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    registry.kernels.add("numba", "tensorbell_numba:Numba")
    registry.linear_solvers.add("tridiagonal", "tensorbell_numba:Tridiagonal")
    registry.linear_solvers.add("sweeps", "tensorbell_numba:Sweeps")
