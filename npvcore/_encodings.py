"""Which encoding some bytes are in."""

import codecs
import math

ASSUMED = "cp1252"
"""The code page of text that is not Unicode."""
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_MARKED = ["utf_16", "utf_32"]


def encoding_of(content: bytes, stated: str | None = None) -> str:
    """The codec for the bytes: that of a byte-order mark, the ``stated`` one, Unicode, or else `ASSUMED`.

    >>> [encoding_of("£5".encode(codec)) for codec in ("utf-8", "utf-16", "cp1252")]
    ['utf_8', 'utf_16', 'cp1252']
    """
    if stated and not content.startswith(_MARKS):
        return stated
    from charset_normalizer import from_bytes

    # Without its many zero bytes to show for it, almost any file would pass for Chinese in UTF-16.
    head = content[:200]
    pages = _MARKED + (["utf_16_le", "utf_16_be"] if head.count(0) > len(head) // 4 else ["utf_8", ASSUMED])
    # The library scores text as prose, which a table is not: it would rank "Â£" above "£".
    fits = from_bytes(content, cp_isolation=pages, threshold=math.inf, preemptive_behaviour=False)
    return next((fit.encoding for fit in fits if fit.encoding != ASSUMED), ASSUMED)
