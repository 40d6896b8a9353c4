"""The cells of a CSV or TSV file, whatever its encoding and separator."""

import codecs
import collections
import csv
import io
import itertools
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from rrc_models._errors import InputError
from rrc_models._limits import check_size
from rrc_models.data.messages import option, show

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950"]
_SAMPLE_ROWS = 200
_NO_SEPARATOR = "\x1f"


def decode(file: Path, encoding: str | None, names: Sequence[str]) -> tuple[str, str | None]:
    """The file's text, and its code page if that had to be detected.

    `names` are columns that the user asked for: a code page that spells them is the right one.
    """
    raw = file.read_bytes()
    declared = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    start = raw[:2000]
    if declared is None and 4 * start.count(0) > len(start):
        declared = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    detected = None
    try:
        text = raw.decode(declared or "utf-8")
    except LookupError:
        raise InputError(f"{show(encoding)} is no encoding. Try cp1252 or utf-16.") from None
    except UnicodeDecodeError as error:
        lenient = raw[:1_000_000].decode("utf-8", "replace")
        invalid = lenient.count("\ufffd")
        mostly_utf8 = len(re.findall("[^\0-\x7f]", lenient)) > 3 * invalid > 0
        detected = None if declared or mostly_utf8 else _code_page(raw, names)
        if detected is None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"Line {line} of {file.name} is not text in the encoding {declared or 'UTF-8'}. "
                f"Save the file as UTF-8 CSV, or give {option('encoding')}."
            ) from None
        text = raw.decode(detected)
    if len(re.findall("[\1-\10\16-\31]", text[:2000])) > 20:
        raise InputError(f"{file.name} is not a table. Save the counts as CSV, TSV or xlsx.")
    text = text.lstrip("\ufeff").replace("\0", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), detected


def _code_page(raw: bytes, names: Sequence[str]) -> str | None:
    from charset_normalizer import from_bytes

    fields = (found[0] for found in re.finditer(rb"[^,;\t\r\n]+", raw[:2_000_000]))
    sample = b" ".join(dict.fromkeys(field for field in fields if not field.isascii()))[:20_000]
    pages = [page for page in _CODE_PAGES if _decodes(raw, page)]
    for page in pages:
        text = sample.decode(page, "ignore").casefold()
        if any(not name.isascii() and name.casefold() in text for name in names):
            return page
    # Western text has single accents among plain letters, which a detector takes for any script.
    if "cp1252" in pages and not re.search(
        rb"[\x80-\xff]{3}|[\x80-\xff].[\x80-\xff].[\x80-\xff]", sample
    ):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=pages, threshold=0.5).best() if pages else None
    return best.encoding if best else next(iter(pages), None)


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _widths(text: str, separator: str) -> list[int]:
    lines = (line[0].strip(" ") for line in re.finditer("[^\n]*\n?", text))
    if separator == " ":
        lines = (line.strip() for line in lines)
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return [len(row) for row in itertools.islice(filter(any, rows), _SAMPLE_ROWS)]
    except csv.Error:
        return []


def _find_separator(text: str) -> str:
    """The separator that gives most rows one and the same number of fields."""
    best, most = _NO_SEPARATOR, 0.0
    for separator in "\t;|, ":
        widths = _widths(text, separator)
        if not widths or (separator == " " and best != _NO_SEPARATOR):
            continue
        width, rows = collections.Counter(reversed(widths)).most_common(1)[0]
        if separator == " " and (widths[0] == 1 or re.match(r"\s*\d{1,3} \d{3}\s", text)):
            continue
        if width > 1 and rows / len(widths) > most:
            best, most = separator, rows / len(widths)
    return best


def split(text: str, separator: str | None, name: str) -> tuple[NDArray[Any], str]:
    """The cells as text, a row for each record, and the separator."""
    hint = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if hint:
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    if separator in ("tab", "\\t"):
        separator = "\t"
    if separator is not None and (
        len(separator) != 1 or not separator.isascii() or separator in '"\n\r'
    ):
        raise InputError(f"The separator {show(separator)} is not one character. Try ';' or 'tab'.")
    separator = separator or _find_separator(text)
    width = max(_widths(text, separator), default=1)
    check_size(name, width * (text.count("\n") + 1), "Split the file.")
    if width == 1:
        # This is how pandas and R keep a missing value apart from an empty line.
        text = re.sub(r'(?m)^""$', "NA", text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            table = pd.read_csv(
                io.BytesIO((separator * width + "\n" + text).encode("utf-8", "replace")),
                sep=separator,
                header=None,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                names=range(width + 1),
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        wide = re.search(r"in line (\d+), saw (\d+)", str(error))
        if wide:
            raise InputError(
                f"Line {int(wide[1]) - 1} of {name} has {wide[2]} fields, more than those above. "
                f"Quote values that hold the separator, or give {option('separator')}."
            ) from None
        row = re.search(r"row (\d+)", str(error))
        where = f" on line {row[1]}" if row else ""
        raise InputError(f"A quote{where} of {name} is never closed. Close or remove it.") from None
    return table.to_numpy()[1:], separator
