"""Printing a table within the width of a terminal."""

from collections.abc import Sequence

import click

from tensorbell._base.tables import table_blocks


def echo_fitted(header: Sequence[str], rows: Sequence[Sequence[object]], keys: int) -> None:
    """Print a table, in several blocks if it is wide. The first `keys` columns name the row."""
    for number, (heading, *lines) in enumerate(table_blocks(header, rows, keys)):
        if number:
            click.echo()
        click.secho(heading, bold=True)
        click.echo("\n".join(lines))
