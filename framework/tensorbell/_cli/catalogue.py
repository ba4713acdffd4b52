"""`tensorbell example` and `tensorbell plugins`: what is installed."""

import click

from tensorbell import commands
from tensorbell._plugins.registry import default_registry


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the bundled problems, or print one."""
    from tensorbell._io.files import read_text

    examples = default_registry().examples
    if name is not None:
        click.echo(read_text(examples.get(name)), nl=False)
        return
    for known in sorted(examples.names()):
        try:
            title = read_text(examples.get(known)).partition("\n")[0].lstrip("# ")
        except Exception as error:  # one plugin's broken example must not hide the others
            title = f"Broken: {error}"
        click.echo(f"{known:22}{title}")


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def plugins(as_json: bool) -> None:
    """List components, their options and where they come from."""
    from tensorbell._plugins.catalogue import catalogue

    registry = default_registry()
    entries = catalogue(registry)
    if as_json:
        from attrs import asdict

        commands.echo_json({"components": [asdict(e) for e in entries], "faults": registry.faults})
        return
    kind = None
    for entry in entries:
        if entry.kind != kind:
            kind = entry.kind
            click.secho(f"\n[{kind}]", bold=True)
        click.echo(f"  {click.style(entry.name, bold=True)}, from {entry.origin}")
        if entry.fault:
            click.echo(f"    BROKEN: {entry.fault}")
        elif entry.summary:
            click.echo(f"    {entry.summary}")
        for option in entry.options:
            click.echo(f"      {option.key} ({option.default}): {option.help or option.type}")
