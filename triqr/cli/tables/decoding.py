"""Turn a text file's bytes into characters."""

import codecs
import re

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# UTF-16 without a byte-order mark is detected from this many bytes at the start.
_SAMPLE = 4096


def decode(content: bytes, source: str, encoding: str | None) -> str:
    """Decode as a byte-order mark says, else as `encoding`, else as the bytes suggest."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = next(marked, encoding) or _detect(content, source)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"unknown --encoding {encoding!r}; try utf-8 or cp1252") from None
    except UnicodeDecodeError as error:
        line = _line_after(content[: error.start].decode(encoding, "replace"))
        raise ValueError(
            f"{source}, line {line}: the text is not {encoding}; "
            "name its encoding with --encoding, or save it as UTF-8"
        ) from None
    if "\0" in text:
        raise _binary_file(source)
    return text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z.


def _detect(content: bytes, source: str) -> str:
    # In UTF-16, every digit and delimiter has a zero byte on the same side.
    even, odd = content[0:_SAMPLE:2].count(0), content[1:_SAMPLE:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(content), _SAMPLE) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in content:
        raise _binary_file(source)
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        if not _mostly_utf8(content):
            return _code_page(content, source)
    return "utf-8"


def _mostly_utf8(content: bytes) -> bool:
    """Tell UTF-8 with a stray byte from a code page, whose letters are seldom valid UTF-8."""
    unusual = re.sub("[\0-\x7f]+", "", content.decode("utf-8", "replace"))
    return 2 * unusual.count("\ufffd") <= len(unusual)


def _code_page(content: bytes, source: str) -> str:
    """Take Western European, unless whole words of non-ASCII bytes show another alphabet."""
    if foreign := re.search(rb"[\x80-\xff]{4}", content):
        line = _line_after(content[: foreign.start()].decode("latin-1"))
        raise ValueError(
            f"{source}, line {line}: the text is neither UTF-8 nor Western European; "
            "name its code page with --encoding (such as cp1251 or shift_jis)"
        )
    return "cp1252"


def _line_after(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n") + 1


def _binary_file(source: str) -> ValueError:
    return ValueError(
        f"{source} is not text but an unknown binary format; export it as CSV, xlsx or Parquet"
    )
