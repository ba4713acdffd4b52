"""Writes reference.md from the code, and with --pictures the pictures: python docs/generate.py"""

import sys
from collections.abc import Iterator
from pathlib import Path

import click

import tensorbell as tb
from tensorbell._cli.main import tensorbell
from tensorbell._plugins.catalogue import catalogue

HERE = Path(__file__).parent


def commands() -> Iterator[str]:
    context = click.Context(tensorbell, info_name="tensorbell")
    for name in tensorbell.list_commands(context):
        command = tensorbell.get_command(context, name)
        assert command is not None
        inner = click.Context(command, context, name)
        usage = " ".join(command.collect_usage_pieces(inner)[1:])
        yield f"\n### `{f'tensorbell {name} {usage}'.strip()}`\n\n{command.help}\n"
        for option in command.params:
            if isinstance(option, click.Option):
                default = f" Default: {option.default}." if option.show_default else ""
                flag = " ".join([option.opts[0], option.metavar or ""]).strip()
                yield f"- `{flag}`: {option.help}{default}"


def components() -> Iterator[str]:
    for entry in catalogue(tb.Registry.installed()):
        if entry.summary and entry.origin.startswith("tensorbell "):
            yield f"\n### {entry.kind} `{entry.name}`\n\n{entry.summary}"
            if entry.options:
                yield "\n| Key | Takes | | Meaning |\n|---|---|---|---|"
            for option in entry.options:
                yield f"| `{option.key}` | {option.type} | {option.default} | {option.help} |"


def interface() -> Iterator[str]:
    yield "\nThese pages are built from the docstrings, which `help()` shows too.\n"
    for page in sorted((HERE / "api").glob("*.md"), key=lambda page: page.stem):
        yield f"- [`{page.stem}`](api/{page.name})"


def reference() -> str:
    head = (
        "# Reference\n\n`docs/generate.py` writes this page from the code.\n"
        "[Problem files](problem-files.md#tables) has the `[engine]` table."
    )
    parts = [
        head,
        "\n## Commands",
        *commands(),
        "\n## Components",
        *components(),
        "\n## Python",
        *interface(),
    ]
    return "\n".join(parts) + "\n"


if __name__ == "__main__":
    (HERE / "reference.md").write_text(reference(), encoding="utf-8")
    examples = tb.Registry.installed().examples
    for example in examples.names() if "--pictures" in sys.argv else []:
        tb.plot(tb.solve(tb.load(examples.get(example))), HERE / "img" / f"{example}.png")
