"""The text of a file as UTF-8, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Sequence

from rrc_models.support import InputError, option, show

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950"]


def to_utf8(
    raw: bytes, name: str, encoding: str | None, names: Sequence[str]
) -> tuple[bytes, str | None]:
    """The text with plain line ends, and its code page if that had to be detected.

    `names` are columns that the user asked for: a code page that spells them is the right one.
    """
    declared = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    start = raw[:2000]
    if declared is None and 4 * start.count(0) > len(start):
        declared = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    detected = None
    try:
        if declared or not raw.isascii():
            raw = raw.decode(declared or "utf-8").encode("utf-8", "replace")
    except (LookupError, TypeError):
        raise InputError(f"{show(encoding)} is no encoding. Try cp1252 or utf-16.") from None
    except UnicodeError as error:
        lenient = raw[:1_000_000].decode("utf-8", "replace")
        invalid = lenient.count("\ufffd")
        mostly_utf8 = len(re.findall("[^\0-\x7f]", lenient)) > 3 * invalid > 0
        detected = None if declared or mostly_utf8 else _code_page(raw, names)
        if detected is None:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"Line {line} of {name} is not text in the encoding {declared or 'UTF-8'}. "
                f"Save the file as UTF-8 CSV, or give {option('encoding')}."
            ) from None
        raw = raw.decode(detected).encode()
    if len(re.findall(b"[\1-\10\16-\31]", raw[:2000])) > 20:
        raise InputError(f"{name} is not a table. Save the counts as CSV, TSV or xlsx.")
    while raw.startswith(codecs.BOM_UTF8):
        raw = raw[len(codecs.BOM_UTF8) :]
    raw = raw.replace(b"\0", b"").rstrip(b"\x1a")
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw, detected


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
