"""The `lotsize` command.

`arguments` declares the flags, and `running` turns them into calls of the library. Each command is
one function, in `commands` or in a file of its own. Results go to standard output, and `messages`
and `progress` to standard error, so a pipe gets only its table or JSON. Nothing heavy is imported
until the arguments are known.
"""

from __future__ import annotations

import io
import os
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from lotsize_mip.cli.arguments import parse_arguments
from lotsize_mip.cli.messages import BAD_INPUT, INTERRUPTED, tell
from lotsize_mip.core.errors import LotSizeError, LotSizeWarning

# A command is the function of its name, in `commands` unless it is listed here.
_OWN_MODULES = {
    "batch": "batching",
    "example": "examples",
    "inspect": "inspecting",
    "schedule": "scheduling",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 with a plan, 1 with none, 2 for bad input, and 130 after Ctrl-C."""
    arguments = parse_arguments((sys.argv[1:] if argv is None else argv) or ["--help"])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    code = _run_command(arguments)
    if argv is None and any(thread.name == "HiGHS" for thread in threading.enumerate()):
        # Python would wait for HiGHS's thread, which does not listen while it presolves.
        print(end="", flush=True)
        os._exit(code)
    return code


def _run_command(arguments: Namespace) -> int:
    try:
        module = _OWN_MODULES.get(arguments.command, "commands")
        command = getattr(import_module(f"{__name__}.{module}"), arguments.command)
        with warnings.catch_warnings():
            warnings.simplefilter("always", LotSizeWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            code: int = command(arguments)
        print(end="", flush=True)
    except LotSizeError as error:
        tell(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        tell("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as head, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return code
