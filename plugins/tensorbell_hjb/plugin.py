"""The entry point."""

from pathlib import Path

import tensorbell as tb


@tb.hookimpl
def tensorbell_register(registry: tb.Registry) -> None:
    """Register the model, its two schemes, the `simulate` command and the examples."""
    registry.models.add("diffusion", "tensorbell_hjb:Diffusion")
    registry.discretizations.add("od", "tensorbell_hjb:OD")
    registry.discretizations.add("do", "tensorbell_hjb:DO")
    registry.commands.add("simulate", "tensorbell._cli.simulate:simulate")  # as 1.0 listed it
    for path in sorted(Path(__file__).with_name("examples").glob("*.toml")):
        registry.examples.add(path.stem, path)
