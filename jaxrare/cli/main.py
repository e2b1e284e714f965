"""The `jaxrare` command. Nothing heavy is imported until the arguments are read, so help comes at once."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

import jaxrare
from jaxrare.cli import listing, reporting, running, studies
from jaxrare.cli.arguments import Parser
from jaxrare.cli.compilation_cache import compilation_cache
from jaxrare.errors import InputError
from jaxrare.printing import respell_standard_streams

BAD_INPUT, INTERRUPTED = 2, 130

# Imports and parsing make many objects and little garbage. Collecting after this many trades memory for time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(words: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 done, 1 not converged, 2 bad input."""
    if words is None:
        _tune_process()
    respell_standard_streams()
    parser = Parser(prog="jaxrare", description="Estimate how often highly dependable systems fail.")
    parser.add_argument("--version", action="version", version=f"jaxrare {jaxrare.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (running, reporting, listing, studies):
        module.add_commands(commands)
    try:
        arguments = parser.parse_args(words)
        arguments.words = list(sys.argv[1:] if words is None else words)
        with compilation_cache():
            return arguments.command(arguments)
    except InputError as error:
        print(f"jaxrare: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("jaxrare: interrupted before there was a result.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as after `| head`; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _tune_process() -> None:
    """Process-wide settings that shorten a command, and that a library should leave alone."""
    # OpenBLAS's idle threads otherwise spin for 2^28 cycles after NumPy's import and after each product.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # This spares the interpreter a last walk over every object.
    atexit.register(gc.freeze)
