"""The `tensorbell` command: it finds the subcommands, and turns errors into exit statuses."""

import errno
import os
import signal
import socket
import sys
import threading
import time
import warnings

import click

from tensorbell._base.errors import InputError, PluginError, PluginWarning, TensorbellError
from tensorbell._cli import catalogue, check, converge, distribution, simulate, solve, sweep
from tensorbell._cli.streams import discard, prepare_streams
from tensorbell._plugins.registry import default_registry
from tensorbell.commands import echo_message

_INTERRUPTED = 130  # the shell's exit status for SIGINT
_GRACE_SECONDS = 1  # for Python to handle Ctrl-C itself
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SHOW_CURSOR = "\x1b[?25h"  # a progress line hides it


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
        if cmd_name in self.commands:
            return self.commands[cmd_name]
        registered = default_registry().commands
        if not registered.has(cmd_name):
            return None
        try:
            command: object = registered.get(cmd_name)
            if isinstance(command, click.Command):
                return command
            origin = registered.origins(cmd_name)[0]
            raise PluginError(f"The command {cmd_name!r} of {origin} is not a click.Command.")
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
        distribution.distribution,
        check.check,
        sweep.sweep,
        simulate.simulate,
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


def run(arguments: list[str] | None = None) -> int:
    """Run a command and give its exit status: 0 solved, 1 no answer, 2 bad input."""
    try:
        with warnings.catch_warnings(action="ignore", category=PluginWarning):
            for fault in default_registry().faults:
                click.echo(f"Warning: {fault}", err=True)
            tensorbell.main(arguments, "tensorbell")
    except KeyboardInterrupt:
        return _INTERRUPTED
    except SystemExit as exit:
        return int(exit.code or 0)
    except TensorbellError as error:
        echo_message(f"Error: {error}")
        return error.exit_status
    except MemoryError:
        click.echo("Error: The machine ran out of memory. Use a smaller problem.", err=True)
        return InputError.exit_status
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        target = error.filename or "the output"
        echo_message(
            f"Error: Cannot write {target}: {error.strerror}. Make room, and run it again."
        )
        return InputError.exit_status


def main() -> None:
    """The entry point of the `tensorbell` script."""
    prepare_streams()
    threading.Thread(target=_enforce_interrupt, args=_signal_sockets(), daemon=True).start()
    status = run()
    if status == _INTERRUPTED:
        _end_now()
    try:
        click.echo(nl=False)
    except OSError:  # what is left in the buffer would fail once more as Python exits
        discard(sys.stdout.fileno())
        status = status or InputError.exit_status
    sys.exit(status)


def _signal_sockets() -> tuple[socket.socket, socket.socket]:
    """A pair through which signals arrive at once. The sender must be kept, or it closes."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())
    return receiver, sender


def _enforce_interrupt(receiver: socket.socket, sender: socket.socket) -> None:
    """Python sees Ctrl-C only between calls, and one factorisation can take minutes."""
    while receiver.recv(1) != bytes([signal.SIGINT]):
        pass
    time.sleep(_GRACE_SECONDS)
    _end_now()


def _end_now() -> None:
    show_cursor = _SHOW_CURSOR if sys.stderr.isatty() else ""
    click.echo(f"{show_cursor}Interrupted.", err=True)
    os._exit(_INTERRUPTED)
