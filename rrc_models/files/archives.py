"""A file's bytes, unpacked if they are compressed, and which format they are in."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePosixPath
from typing import Any

from rrc_models.support import InputError, option, show, show_some
from rrc_models.support.limits import MAX_FILE_BYTES
from rrc_models.support.safe_files import FilePath, readable
from rrc_models.timeline.calendars import plain_name

ZIP, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
NOTES = re.compile(
    r"(read ?-?me|lies ?mich|lisez|licen[cs]e|notes?|info(rmation)?|about|meta ?data|contents?"
    r"|cover|codebook|(data )?dictionary|description|terms)\b"
)
"""The start of the plain name of a file or a sheet that only explains another."""

_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_OTHER_FORMATS = {
    b"\x89HDF": "netCDF, which rrc.load reads",
    b"PAR1": "Parquet",
    b"%PDF": "a PDF",
    b"PK\x05\x06": "an empty archive",
    b"7z\xbc\xaf": "a 7z archive",
    **dict.fromkeys(_COMPRESSED, "compressed several times over"),
}
_TABLES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".gz", ".xls", ".xlsx", ".xlsm", ".xlsb", ".ods"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_PIECE = 2**24

Sheet = str | int | None


def unpack(path: FilePath, sheet: Sheet) -> tuple[bytes, str, Sheet]:
    """The bytes of the table, their name for messages, and `sheet` unless it chose the file."""
    file = readable(path)
    name, size = file.name, file.stat().st_size
    if size > MAX_FILE_BYTES:
        raise _too_large(f"{name} has {size:,} bytes,")
    with damage_reported(name):
        raw = file.read_bytes()
        if raw.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                    member, sheet = _table_in(archive, sheet, name)
                    raw, name = _limited(archive.open(member), name), f"{member} in {name}"
        for mark, opener in _COMPRESSED.items():
            if raw.startswith(mark):
                raw = _limited(opener(io.BytesIO(raw)), name)
    other = next((what for mark, what in _OTHER_FORMATS.items() if raw.startswith(mark)), None)
    if other or raw[257:263] in (b"ustar\0", b"ustar "):
        raise InputError(f"{name} is {other or 'a tar archive'}. Save the counts as CSV or xlsx.")
    return raw, name, sheet


@contextlib.contextmanager
def damage_reported(name: str) -> Iterator[None]:
    """Readers of packed formats report damage in many ways; one in Rust may even panic."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"{name} is damaged, or is too old or password-protected. Fetch it again, or save "
            "the counts as CSV or xlsx."
        ) from error


def pick(titles: Sequence[str], sheet: str | int, name: str, what: str) -> str:
    """The sheet or file of that title, or of that number from 1."""
    paths = [PurePosixPath(title) for title in titles]
    numbers = range(1, len(titles) + 1)
    for keys in (titles, numbers, [path.name for path in paths], [path.stem for path in paths]):
        found = [t for key, t in zip(keys, titles, strict=True) if key == sheet]
        found = found or [
            t for key, t in zip(keys, titles, strict=True) if plain_name(key) == plain_name(sheet)
        ]
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{name} has no {what} {show(sheet)}. Set {option('sheet')} to a number from 1, or to one "
        f"of {show_some(titles)}."
    )


def _table_in(archive: zipfile.ZipFile, sheet: Sheet, name: str) -> tuple[str, Sheet]:
    paths = {
        member: PurePosixPath(member)
        for member in archive.namelist()
        if not re.search(r"(^|/)(__MACOSX|\.[^/.]|~\$)|/$", member)
    }
    tables = [member for member, path in paths.items() if path.suffix.lower() in _TABLES]
    tables = tables or [member for member, path in paths.items() if not path.suffix]
    data = [member for member in tables if not NOTES.match(plain_name(paths[member].stem))]
    if not tables:
        raise InputError(f"{name} holds no table: {show_some(paths)}. Pack a CSV or a workbook.")
    if len(data or tables) == 1:
        only = (data or tables)[0]
        if sheet is None or re.match(r"\.(xls|ods)", paths[only].suffix.lower()):
            return only, sheet
    if sheet is None:
        raise InputError(
            f"{name} holds several tables: {show_some(tables)}. Choose one with {option('sheet')}."
        )
    return pick(tables, sheet, name, "table"), None


def _limited(packed: Any, name: str) -> bytes:
    """The size that an archive declares may be wrong, so the bytes are counted as they come."""
    unpacked = io.BytesIO()
    with packed:
        while unpacked.write(packed.read(_PIECE)):
            if unpacked.tell() > MAX_FILE_BYTES:
                raise _too_large(f"{name} unpacks to a size")
    return unpacked.getvalue()


def _too_large(start: str) -> InputError:
    return InputError(
        f"{start} past the limit of {MAX_FILE_BYTES:,} bytes. Split it, or load it with pandas or "
        "Dask and pass that to rrc.as_counts."
    )
