"""The discretization error: its estimate from other grids, and refinement to a tolerance."""
