"""`tensorbell example` and `tensorbell plugins`: what is installed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from tensorbell import commands
from tensorbell._base.errors import InputError, suggest
from tensorbell._base.tables import wrapped
from tensorbell._plugins.registry import default_registry

if TYPE_CHECKING:
    from tensorbell._plugins.catalogue import Entry

_NAME_WIDTH = 22  # of the first column in the list of examples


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
        click.echo(wrapped(title, f"{known} ".ljust(_NAME_WIDTH), " " * _NAME_WIDTH))


@click.command()
@click.argument("name", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def plugins(name: str | None, as_json: bool) -> None:
    """List components, their options and their origins; or those of one name or kind."""
    from tensorbell._plugins.catalogue import catalogue

    registry = default_registry()
    entries = catalogue(registry)
    if name is not None:
        entries = _selected(entries, name)
    if as_json:
        from attrs import asdict

        commands.echo_json({"components": [asdict(e) for e in entries], "faults": registry.faults})
        return
    kind = None
    for entry in entries:
        if entry.kind != kind:
            kind = entry.kind
            click.secho(f"\n[{kind}]", bold=True)
        _echo_entry(entry)


def _selected(entries: list[Entry], name: str) -> list[Entry]:
    selected = [entry for entry in entries if name in (entry.name, entry.kind)]
    if not selected:
        known = dict.fromkeys([*(e.kind for e in entries), *(e.name for e in entries)])
        raise InputError(f"No component has the name or kind {name!r}. {suggest(name, known)}")
    return selected


def _echo_entry(entry: Entry) -> None:
    heading = wrapped(f"{entry.name}, from {entry.origin}", "  ", "    ")
    click.echo(heading.replace(entry.name, click.style(entry.name, bold=True), 1))
    summary = f"BROKEN: {entry.fault}" if entry.fault else entry.summary
    if summary:
        click.echo(wrapped(summary, "    ", "    "))
    for option in entry.options:
        text = f"{option.key} ({option.default}): {option.help or option.type}"
        click.echo(wrapped(text, "      ", "        "))
