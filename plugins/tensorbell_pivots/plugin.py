"""The entry point."""

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    registry.pivots.add("locally-optimal", "tensorbell_pivots:LocallyOptimal")
    registry.pivots.add("random", "tensorbell_pivots:Random")
