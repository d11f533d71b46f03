"""The characters of a text file."""

import codecs
import re

from ._request import Request, option

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def decode(content: bytes, request: Request) -> str:
    """Decode a file, with every line ending as a newline."""
    encoding = request.encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"{option('encoding')} is {encoding!r}, which is not a text encoding"
        ) from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"the text is truncated or damaged ({error})") from None
        # Digits are the same in every code page, so a wrong guess spoils only names.
        text = content.decode("cp1252", "replace")
        request.cautions.append(
            "assumed that the text, which is not UTF-8, is Windows-1252; "
            f"say otherwise with {option('encoding')}"
        )
    text = text.removesuffix("\x1a").replace("\ufeff", "")  # Ctrl-Z ends a DOS file
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(
            f"it is not FITS, Parquet or plain text: line {line} holds binary data "
            f"({control[0]!r})"
        )
    return text


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every other byte.
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > 0.4 * len(content[:400]) and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None
