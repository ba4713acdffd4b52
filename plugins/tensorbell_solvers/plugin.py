"""The entry point."""

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    registry.solvers.add("newton", "tensorbell_solvers:Newton")
    registry.solvers.add("fixed-point", "tensorbell_solvers:FixedPoint")
    registry.linear_solvers.add("banded", "tensorbell_solvers:Banded")
    registry.linear_solvers.add("dense-lu", "tensorbell_solvers:DenseLU")
    registry.linear_solvers.add("sparse-lu", "tensorbell_solvers:SparseLU")
    registry.linear_solvers.add("topological", "tensorbell_solvers:Topological")
    registry.linear_solvers.add("krylov", "tensorbell_solvers:Krylov")
    registry.linear_solvers.add("multigrid", "tensorbell_solvers:Multigrid")
    registry.linear_solvers.add("splitting", "tensorbell_solvers:Splitting")
