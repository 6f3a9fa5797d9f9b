"""`lotsize inspect`: how the tables are read, as far as they can be."""

from __future__ import annotations

import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from lotsize_mip.cli.messages import BAD_INPUT
from lotsize_mip.cli.running import reading_options
from lotsize_mip.core.errors import InputError, printable
from lotsize_mip.files.formats.sources import open_sources
from lotsize_mip.files.options import merged
from lotsize_mip.files.reading import read
from lotsize_mip.files.replacing import replacing
from lotsize_mip.files.tables.known import Account
from lotsize_mip.problem import Problem
from lotsize_mip.report.inspection import inspection_text, options_text


def inspect(arguments: Namespace) -> int:
    """Input that does not solve yet is what this is for, so only --strict makes that a failure."""
    if arguments.output and Path(arguments.output).suffix.lower() != ".toml":
        raise InputError(f"Cannot write options to {arguments.output!r}. End its name in .toml.")
    opened = open_sources(arguments.file, reading_options(arguments))
    account, error = Account(), None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Not used, and unconfirmed")  # They are listed below.
        try:
            lenient = merged({"strict": False}, opened.options)
            read(replace(opened, options=lenient), Problem, account)
        except InputError as raised:
            error = raised
    print(inspection_text(account, error))
    if arguments.output:
        text = options_text(opened, account, Path(arguments.output).parent)
        with replacing(arguments.output, *opened.paths) as draft:
            draft.write_text(text, encoding="utf-8", errors="backslashreplace")
        print(printable(f"Wrote {arguments.output}. Next: lotsize solve {arguments.output}"))
    is_open = error or account.unconfirmed
    return BAD_INPUT if is_open and opened.options.get("strict") else 0
