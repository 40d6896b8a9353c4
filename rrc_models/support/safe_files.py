"""Checking a file before it is read, and replacing one all at once."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from rrc_models.support.errors import InputError

FilePath = str | os.PathLike[str]


def _as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"The path is a {type(path).__name__}, not a file name. Give a file name.")
    return Path(os.path.expanduser(path))


def readable(path: FilePath) -> Path:
    """The path of a regular file that can be opened."""
    file = _as_path(path)
    try:
        if file.exists() and not file.is_file():
            raise InputError(f"{file} is not a file but a folder or a device. Name a file.")
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    return file


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A new file to write, which takes the place of `path` only if the writing succeeds."""
    target = Path(os.path.realpath(_as_path(path)))
    draft = target.parent / f".rrc-{secrets.token_hex(8)}.tmp"
    try:
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"Cannot write {path}: it is read-only or no file. Use another name.")
        draft.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, draft)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
        raise InputError(
            f"Cannot write {path}: {reason}. Check that the folder exists and has room."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
