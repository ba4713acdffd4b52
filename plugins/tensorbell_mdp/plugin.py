"""The entry point."""

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    registry.models.add("mdp", "tensorbell_mdp._files:MDPFiles")
