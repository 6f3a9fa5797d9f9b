"""Standard error, and the exit codes."""

import sys

from lotsize_mip.core.errors import printable

BAD_INPUT, INTERRUPTED = 2, 130


def tell(message: str) -> None:
    if sys.stderr is not None:  # Otherwise print would put it among the results.
        print("lotsize:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
