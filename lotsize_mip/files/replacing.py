"""Writing that cannot damage a file: not a half-written one, and never the input."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lotsize_mip.core.errors import InputError


def check_target(path: str | os.PathLike[str], *inputs: Path | None) -> Path:
    """Return the real path to write to. Raise an error if it is one of `inputs`, or is no file.

    The file need not exist yet, but its folder must.
    """
    target = Path(os.path.realpath(path))
    for source in filter(None, inputs):
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"{os.fspath(path)!r} is the input file. Write to another name.")
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise InputError(
            f"Cannot write {os.fspath(path)!r}. Give a file name in a folder that exists."
        )
    return target


@contextmanager
def replacing(path: str | os.PathLike[str], *inputs: Path | None) -> Iterator[Path]:
    """Yield a temporary path beside `path`, for the caller to write to.

    If the `with` block ends without an error, the temporary file replaces `path` in one step.
    Otherwise it is deleted, and `path` stays as it was. `path` may not be one of `inputs`.
    """
    target = check_target(path, *inputs)
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        if target.exists():
            draft.touch(mode=0o600)  # The file that it replaces may be private.
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {os.fspath(path)!r}: {error.strerror}. Close it if it is open, or write "
            "somewhere else."
        ) from None
    finally:
        draft.unlink(missing_ok=True)
