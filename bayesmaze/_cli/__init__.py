"""The `bayesmaze` command."""

import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from bayesmaze._cli import fit, joint, pool, screen, simulate, terminal
from bayesmaze._core.errors import InputError
from bayesmaze._core.version import __version__

app = App(
    name="bayesmaze",
    help="Causal mediation analysis for mediators that are often zero.",
    help_format="plaintext",
    version=__version__,
    default_parameter=Parameter(negative_iterable="", negative_none="", show_default=False),
    print_error=False,
    exit_on_error=False,
    suppress_keyboard_interrupt=False,
    result_action="return_value",
)
for command in (fit.fit, joint.joint, pool.pool, screen.screen, simulate.simulate):
    app.command(command)

FAILED, REFUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        with terminal.prepared():
            status = app(sys.argv[1:] if arguments is None else arguments)
            sys.stdout.flush()
    except (CycloptsError, InputError) as error:
        terminal.complain("error", error)
        return REFUSED
    except KeyboardInterrupt:
        terminal.complain("stopped", "interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        terminal.abandon_output()
        return PIPE_CLOSED
    except (OSError, MemoryError) as error:
        terminal.complain("error", str(error) or "There is not enough memory.")
        terminal.abandon_output()
        return FAILED
    return status or 0
