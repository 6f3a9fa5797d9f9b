"""`lotsize inspect`: how the tables are read, as far as they can be."""

from __future__ import annotations

import re
import shlex
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from lotsize_mip.cli.messages import BAD_INPUT, tell
from lotsize_mip.cli.running import reading_options
from lotsize_mip.core.errors import InputError, printable
from lotsize_mip.core.items import VALUE_FIELDS
from lotsize_mip.files.formats.sources import open_sources
from lotsize_mip.files.options import Options, merged
from lotsize_mip.files.reading import read
from lotsize_mip.files.replacing import replacing
from lotsize_mip.files.tables.accounting import could_change_plan, ranked_columns
from lotsize_mip.files.tables.known import Account
from lotsize_mip.problem import Problem
from lotsize_mip.report.inspection import inspection_text, options_text


def inspect(arguments: Namespace) -> int:
    """Print how the input is read, write its options if asked to, and return the exit code.

    Input that does not solve yet is what this command is for, so only --strict makes it a failure.
    """
    if arguments.output and Path(arguments.output).suffix.lower() != ".toml":
        raise InputError(f"Cannot write options to {arguments.output!r}. End its name in .toml.")
    opened = open_sources(arguments.file, reading_options(arguments))
    account, error = Account(), None
    with warnings.catch_warnings(record=True) as caught:
        try:
            lenient = merged({"strict": False}, opened.options)
            read(replace(opened, options=lenient), Problem, account)
        except InputError as raised:
            error = raised
    for message in (str(warning.message) for warning in caught):
        # What is unconfirmed has a place of its own in the text.
        if message not in account.doubts and not re.search("unconfirmed:| not read[.,]", message):
            tell(f"warning: {message}")
    print(inspection_text(account, error, arguments.details), end="\n\n")
    if arguments.output:
        text = options_text(opened, account, Path(arguments.output).parent)
        with replacing(arguments.output, *opened.paths) as draft:
            draft.write_text(text, encoding="utf-8", errors="backslashreplace")
        print(printable(f"Wrote {arguments.output}."), end=" ")
    print(printable(_next_step(arguments, opened.options, account, error)))
    is_open = error or account.unconfirmed
    return BAD_INPUT if is_open and opened.options.get("strict") else 0


def _next_step(
    arguments: Namespace, options: Options, account: Account, error: InputError | None
) -> str:
    """The whole command to run next, with the flags that the input still needs."""
    if arguments.output:
        command = "inspect" if error else "solve"
        when = ", after settling what is open in that file" if error or account.unconfirmed else ""
        return f"Next{when}: lotsize {command} {shlex.quote(arguments.output)}"
    given = shlex.join(word for word in arguments.words[1:] if word != "--details")
    given = " ".join([given, *account.guesses])
    if error:
        needed = _missing_flags(options, account, error)
        when = "with your own figures" if needed else "after mending or confirming that"
        return f"Next, {when}: lotsize inspect {given}{needed}"
    if account.doubts or any(could_change_plan(*column) for column in ranked_columns(account)):
        return f"Next, with a flag for what could change the plan: lotsize solve {given}"
    if account.unconfirmed:
        return f'Next, if none of that matters: lotsize solve {given} --ignore-rest "*"'
    return f"Next: lotsize solve {given}"


def _missing_flags(options: Options, account: Account, error: InputError) -> str:
    """Flags for the figures that most exports lack, each with a value to start from."""
    problem = account.unchecked
    is_per_value = problem is not None and set(problem.given_holding_fields) <= set(VALUE_FIELDS)
    has_rate = any(known.headings.has("carrying_rate") for known in account.tables)
    needs = {
        " --setup-cost 100": "--setup-cost" in str(error) and "setup_cost" not in options,
        " --carrying-rate 0.25": is_per_value and not has_rate and "carrying_rate" not in options,
        " --period year": problem is not None and problem.period is None,
    }
    return "".join(flag for flag, is_needed in needs.items() if is_needed)
