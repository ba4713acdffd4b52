"""Linear solvers: direct, Krylov and multigrid methods."""
