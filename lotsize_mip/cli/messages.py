"""Standard error, and the exit codes."""

import sys

BAD_INPUT, INTERRUPTED = 2, 130


def tell(message: str) -> None:
    text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in message)
    print(f"lotsize: {text}", file=sys.stderr)
