"""A single-switch pivot rule, and a queue with a continuous service rate."""

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    registry.pivots.add("simplex", "tensorbell_service.simplex:Simplex")
    registry.models.add("service", "tensorbell_service.queue:Service")
