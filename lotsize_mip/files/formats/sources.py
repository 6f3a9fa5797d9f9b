"""From whatever the user gave (files, folders, TOML, DataFrames) to tables and options."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pandas as pd

from lotsize_mip.core.errors import InputError
from lotsize_mip.files.columns import PARAMETERS, HeaderReader, names_table
from lotsize_mip.files.formats.table import MAX_BYTES, Table, check_size, table_of_rows
from lotsize_mip.files.formats.text import decode, read_delimited, read_document, stored_in
from lotsize_mip.files.options import Options, listed, merged, read_toml

Source = str | os.PathLike[str] | pd.DataFrame
Sources = Source | Iterable[Source] | Mapping[str, Source]

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm")  # These are read from a folder.
# These hold tables too, but cannot be read. In a folder they are unconfirmed.
_UNREAD_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers", ".dbf", ".parquet")
# A table that has both headers of one of these pairs is a result that we wrote: a plan, a schedule,
# a comparison, a sweep or a batch.
_RESULT_HEADERS = (
    *(("lot_size", other) for other in ("reorder_interval", "lot_number", "setup_start")),
    *(("total_cost", other) for other in ("above_best", "bound")),
)


@dataclass
class Opened:
    """The tables of all the sources, and the options with those that the sources store."""

    options: Options
    tables: list[Table] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    given: Options = field(default_factory=Options)  # only those of the caller and of TOML files
    named: list[Path] = field(default_factory=list)  # the files and folders that those two name
    has_workbook: bool = False


def open_sources(given: Iterable[Sources], options: Options) -> Opened:
    """Open every source, and gather the tables and the options that they hold.

    The given `options` come before those of a TOML file, and those before any that a workbook, a
    JSON file or a DataFrame stores. A file that is named twice is read once.
    """
    opened = Opened(merged(options))
    named = _with_toml(_named(given), opened)
    opened.given = opened.options
    opened.named = [source for _, source in named if isinstance(source, Path)]
    files = [
        (name, member, member is not source)
        for name, source in named
        for member in (_members(source) if isinstance(source, Path) else [source])
    ]
    for position, (name, source, in_folder) in enumerate(files, start=1):
        if isinstance(source, pd.DataFrame):
            default = f"DataFrame {position}" if len(files) > 1 else "DataFrame"
            tables, stored = _frame_tables(name or default, source)
            opened.tables += tables
            opened.options = merged(opened.options, stored)
        elif source.resolve() not in map(Path.resolve, opened.paths):
            label = source.name if in_folder or not name else name
            _open_file(source, label, opened, in_folder=in_folder, is_one_of_many=len(files) > 1)
    if opened.options.get("sheet") and not opened.has_workbook:
        raise InputError("Only a workbook has sheets. Leave out --sheet.")
    return opened


def _open_file(
    path: Path, label: str, opened: Opened, *, in_folder: bool, is_one_of_many: bool
) -> None:
    """Add a file's tables and stored options to `opened`. Messages call the file `label`."""
    if in_folder and path.suffix.lower() not in _TABLE_SUFFIXES:
        why = f"it is in the form {path.suffix}. To read it, save it as CSV or xlsx"
        opened.tables.append(Table(label, [], [], {}, is_optional=True, why_skipped=why))
        return
    data = _contents(path)
    opened.has_workbook |= _is_workbook(data)
    tables, stored = _file_tables(label, data, opened.options, is_one_of_many)
    if any(map(_is_result, tables)):
        if in_folder:
            opened.notes.append(f"{label}: not read, since it holds a plan.")
            return
        tables = _parameters_among(tables) or tables
    opened.paths.append(path.absolute())
    opened.tables += [replace(table, is_optional=True) if in_folder else table for table in tables]
    opened.options = merged(opened.options, stored)


def files_in(path: Path) -> list[Path]:
    """Every file that reading this path could open, found without reading any table."""
    named = [path]
    with suppress(InputError, OSError):  # Reading it will say what is wrong.
        if path.suffix.lower() == ".toml":
            named += read_toml(path, decode(path.name, _contents(path), None))[0] or [path.parent]
        inside = [file for folder in named if folder.is_dir() for file in folder.iterdir()]
        named += [file for file in inside if file.suffix.lower() in _TABLE_SUFFIXES]
    return named


def _named(given: Iterable[Sources]) -> list[tuple[str, Path | pd.DataFrame]]:
    """Each source, with the name that a mapping gave it."""
    named: list[tuple[str, Path | pd.DataFrame]] = []
    for source in given:
        if isinstance(source, pd.DataFrame):
            named.append(("", source))
        elif isinstance(source, str | os.PathLike):
            named.append(("", Path(source)))
        elif isinstance(source, Mapping):
            named += [(str(key), one) for key in source for _, one in _named([source[key]])]
        elif isinstance(source, Iterable) and not isinstance(source, bytes):
            named += _named(source)
        else:
            raise TypeError(f"A source is a path or a DataFrame, not {type(source).__name__}.")
    return named


def _with_toml(
    named: list[tuple[str, Path | pd.DataFrame]], opened: Opened
) -> list[tuple[str, Path | pd.DataFrame]]:
    """Replace each TOML file by the files that it names, and add its options to `opened`.

    A TOML file that is the only source and names no files stands for its own folder.
    """
    sources: list[tuple[str, Path | pd.DataFrame]] = []
    for name, source in named:
        if isinstance(source, Path) and source.suffix.lower() == ".toml":
            files, stored = read_toml(source, decode(source.name, _contents(source), None))
            opened.options = merged(opened.options, stored)
            opened.paths.append(source.absolute())
            opened.notes.append(f"{source.name}: options {', '.join(stored) or 'none'}.")
            sources += [("", path) for path in files]
        else:
            sources.append((name, source))
    if not sources and not opened.paths:
        raise InputError("There is nothing to read. Give a file, a folder or a DataFrame.")
    return sources or [("", opened.paths[0].parent)]


def _members(path: Path) -> list[Path]:
    """The file itself, or a folder's tables without hidden files and Excel's lock files.

    A table that cannot be read is included, so that it can be reported, unless a file of the same
    name can be read in its place.
    """
    if not path.is_dir():
        return [path]
    try:
        files = sorted(p for p in path.iterdir() if p.is_file() and p.name[0] not in ".~")
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from None
    if not (tables := [file for file in files if file.suffix.lower() in _TABLE_SUFFIXES]):
        raise InputError(f"The folder {str(path)!r} has no .csv, .tsv or .xlsx file. Name a file.")
    stems = {table.stem for table in tables}
    return tables + [file for file in files if file.stem not in stems and _is_other_table(file)]


def _is_other_table(file: Path) -> bool:
    """Whether a file holds a table that is not read from a folder.

    A text file is a table if its first two lines have equally many of one separator. Otherwise it
    is a note for people.
    """
    if file.suffix.lower() in (".txt", ".tab"):
        with suppress(OSError), file.open("rb") as text:
            first, second = (text.readline(10_000).replace(b", ", b" ") for _ in range(2))
            return any(first.count(mark) == second.count(mark) > 0 for mark in b"\t;,|")
    return file.suffix.lower() in _UNREAD_SUFFIXES


def _contents(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path.name!r} is larger than {MAX_BYTES // 10**6} MB. Export fewer products or "
            "columns at a time."
        )
    return data


def _is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _file_tables(
    name: str, data: bytes, options: Options, is_one_of_many: bool
) -> tuple[list[Table], dict[str, object]]:
    """The tables and the stored options in a file. Its contents, not its name, show its format.

    Where the file is one of many, its faults get its name, and --ignore can leave it out even if it
    cannot be read.
    """
    headers_of = partial(HeaderReader, options.get("columns"))
    try:
        if _is_workbook(data):
            from lotsize_mip.files.formats.workbook import read_workbook  # It is slow to import.

            return read_workbook(name, data, listed(options.get("sheet")), headers_of)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                "This is an old .xls or a password-protected workbook. Save it as plain xlsx."
            )
        text = decode(name, data, options.get("encoding"))
        if name.lower().endswith(".json") or text.lstrip().startswith(("{", "[{", "[\n")):
            return read_document(name, text)
        return [read_delimited(name, text, headers_of(name))], {}
    except MemoryError:
        raise InputError(
            f"There is not enough memory for {name!r}. Export less at a time."
        ) from None
    except InputError as error:
        if not is_one_of_many:
            raise
        if any(
            names_table(text.removesuffix(".*"), name) for text in listed(options.get("ignore"))
        ):
            return [Table(name, [], [], {}, why_skipped="it is ignored")], {}
        remedy = f'To leave the file out, use --ignore "{name}.*".'
        raise InputError(f"{name}: {fault} {remedy}" for fault in error.faults) from None


def _frame_tables(name: str, frame: pd.DataFrame) -> tuple[list[Table], dict[str, object]]:
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    check_size(len(frame))
    rows = enumerate(frame.astype(object).where(frame.notna(), None).to_numpy().tolist())
    table = table_of_rows(name, list(frame.columns), list(rows))
    side, stored = stored_in({str(key): value for key, value in frame.attrs.items()})
    return [replace(table, row_word="row at position"), *side], stored


def _is_result(table: Table) -> bool:
    """Whether a table is one of our results, whose `item` and `setup_cost` would be misread."""
    return any(set(headers) <= set(table.headers) for headers in _RESULT_HEADERS)


def _parameters_among(tables: list[Table]) -> list[Table]:
    """The ERP parameters among a plan's tables. They are input, as the rules now in force."""
    for table in tables:
        if set(PARAMETERS) <= set(table.headers) and "step" not in table.headers:
            cells = (table.columns.get(table.headers.index(header), ()) for header in PARAMETERS)
            columns = {at: column for at, column in enumerate(cells) if column}
            return [replace(table, headers=PARAMETERS, columns=columns)]
    return []
