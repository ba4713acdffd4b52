"""The `tensorbell` command: it finds the subcommands, and turns errors into exit statuses."""

import io
import os
import signal
import socket
import sys
import threading
import time

import click

from tensorbell._base.errors import PluginError, TensorbellError
from tensorbell._cli import catalogue, check, converge, solve, sweep
from tensorbell._plugins.registry import default_registry

_INTERRUPTED = 130


class _Commands(click.Group):
    """The built-in commands, then those of plugins."""

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(_INTERRUPTED)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(dict.fromkeys([*self.commands, *default_registry().commands.names()]))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        shelf = default_registry().commands
        if cmd_name in self.commands or cmd_name not in shelf.names():
            return self.commands.get(cmd_name)
        try:
            command: object = shelf.get(cmd_name)
            if isinstance(command, click.Command):
                return command
            raise PluginError(
                f"The command {cmd_name!r} of {shelf.origins(cmd_name)[0]} is no click.Command."
            )
        except PluginError as error:
            return _broken(cmd_name, error)


def _broken(name: str, error: PluginError) -> click.Command:
    """Stands in the list for a command that failed to load, and gives the cause when run."""

    def fail() -> None:
        raise error

    anything = {"ignore_unknown_options": True, "allow_extra_args": True}
    return click.Command(name, anything, fail, help="Broken; run it to see why.")


@click.group(
    cls=_Commands,
    commands=[
        solve.solve,
        converge.converge,
        check.check,
        sweep.sweep,
        catalogue.example,
        catalogue.plugins,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="tensorbell")
def tensorbell() -> None:
    """Solve Bellman equations of any order by policy iteration.

    FILE is a TOML problem file, or the name of a bundled example. Try: tensorbell solve paper-1
    """
    for fault in default_registry().faults:
        click.echo(f"Warning: {fault}", err=True)


def run(arguments: list[str] | None = None) -> int:
    """Run a command and give its exit status: 0 solved, 1 no answer, 2 bad input."""
    try:
        tensorbell.main(arguments, "tensorbell")
    except SystemExit as exit:
        return int(exit.code or 0)
    except TensorbellError as error:
        click.echo(f"Error: {error}", err=True)
        return error.exit_status
    except MemoryError:
        click.echo("Error: The machine ran out of memory. Use a smaller problem.", err=True)
        return 2


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names that the terminal cannot show
    threading.Thread(target=_enforce_interrupt, args=_signal_sockets(), daemon=True).start()
    status = run()
    if status == _INTERRUPTED:
        _end_now()
    sys.exit(status)


def _signal_sockets() -> tuple[socket.socket, socket.socket]:
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())
    return receiver, sender


def _enforce_interrupt(receiver: socket.socket, sender: socket.socket) -> None:
    """Python sees Ctrl-C only between calls, and one factorisation can take minutes."""
    while receiver.recv(1) != bytes([signal.SIGINT]):
        pass
    time.sleep(1)
    _end_now()


def _end_now() -> None:
    show_cursor = "\x1b[?25h" if sys.stderr.isatty() else ""
    click.echo(f"{show_cursor}Interrupted.", err=True)
    os._exit(_INTERRUPTED)
