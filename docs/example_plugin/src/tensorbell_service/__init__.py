"""An example of each of Tensorbell's five protocols."""

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    registry.pivots.add("simplex", "tensorbell_service.simplex:Simplex")
    registry.models.add("service", "tensorbell_service.queue:Service")
    registry.solvers.add("plain-newton", "tensorbell_service.newton:PlainNewton")
    registry.discretizations.add("fitted", "tensorbell_service.fitted:ExponentialFitting")
