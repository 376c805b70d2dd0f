"""Guesses the code page of text that is not UTF-8, where its bytes leave no real doubt."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

_LATIN = ("cp1252", "cp1250", "cp1254")
_OTHER_SCRIPTS = [
    "cp1251",
    "koi8_r",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "gb18030",
    "big5",
    "cp932",
    "euc_jp",
    "cp949",
]
_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*+\d?")
_COMMENT = re.compile(rb"(?m)^[#%]+[ \t][^\n]*")
_MOST_WORDS = 100_000
_IN_WORDS = "’‘´–—·\u00a0\u00ad…“”„«»™®°ºª"
# Spellings that no language uses, but that appear when à, å, ñ, ã, ń, £ and the like are read in the wrong code page.
_UNHEARD_OF = re.compile(r"(?i)[ŕĺ]|ń[aeiou]|ñ(?![aeiouáéíóú])|ă[oe]|(?<![a-z])ł(?![a-zóąę])|[^\W\x00-\x7f]{5}")


class CodePage(NamedTuple):
    """A guessed encoding, with the reason that the user is given for it."""

    name: str
    reason: str


def likely_code_page(blocks: Iterable[bytes]) -> CodePage | None:
    """Guess the encoding from the words that hold bytes beyond ASCII. Return None if it is in doubt."""
    found = dict[bytes, None]()
    for block in _whole_lines(blocks):
        if not block.isascii():
            words = _WORD.findall(_COMMENT.sub(b"", block))
            found.update(dict.fromkeys(words if len(found) < _MOST_WORDS else ()))
    if all(map(_is_utf_8, found)):
        return CodePage("utf-8", "bytes that are not UTF-8 stand only in comments")
    if 10 * sum(map(_is_utf_8, found)) > len(found):  # files of two kinds were joined
        return None
    sample = b" ".join(found)
    readings = {page: text for page in _LATIN if (text := _plausible(sample, page))}
    if len(set(readings.values())) == 1:
        page, text = next(iter(readings.items()))
        return CodePage(page, _shown(page, text))
    return None if readings else _by_statistics(sample)


def _whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        lines, _, rest = (rest[-(1 << 20) :] + block).replace(b"\r", b"\n").rpartition(b"\n")
        yield lines
    yield rest


def _is_utf_8(word: bytes) -> bool:
    return "\ufffd" not in word.decode("utf-8", "replace")


def _plausible(sample: bytes, page: str) -> str | None:
    """Return the sample as `page` decodes it, or None if that gives odd letters, or capitals or signs inside words."""
    text = sample.decode(page, "replace")
    if "\ufffd" in text or _UNHEARD_OF.search(text):
        return None
    for before, after in set(pairwise(text)):
        if before.islower() and after.isupper() and not after.isascii():
            return None
        for sign, letter in ((before, after), (after, before)):
            is_sign = not sign.isascii() and unicodedata.category(sign) not in ("Ll", "Lu") and sign not in _IN_WORDS
            if is_sign and letter.isalpha() and (letter.islower() or sign not in "£€¥¿¡") and sign not in "²¿¡":
                return None
    return text


def _by_statistics(sample: bytes) -> CodePage | None:
    """Ask charset_normalizer about scripts other than Latin, and accept only a clear winner on enough text."""
    from charset_normalizer import from_bytes

    matches = sorted(
        from_bytes(sample[:200_000], cp_isolation=_OTHER_SCRIPTS), key=lambda one: (one.chaos, -one.coherence)
    )
    sure = [one for one in matches if one.chaos < 0.05 and one.coherence >= 0.25]
    is_clear = len(sure) == 1 or (len(sure) > 1 and sure[0].coherence > sure[1].coherence + 0.15)
    if not is_clear or sum(byte > 127 for byte in sample) < max(40, len(sample) / 2):
        return None
    return CodePage(sure[0].encoding, _shown(sure[0].encoding, str(sure[0])))


def _shown(page: str, text: str) -> str:
    sample = ", ".join(repr(word[:30]) for word in text.split(" ")[:3])
    return f"it is not UTF-8, and as {page} it reads {sample}; --encoding names another code page"
