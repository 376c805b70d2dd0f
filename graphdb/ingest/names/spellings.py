"""Parses people's names, and makes the keys that different spellings of one name share."""

from __future__ import annotations

import functools
import re
import unicodedata
from typing import NamedTuple

_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ı": "i", "ħ": "h", "æ": "ae", "œ": "oe", "þ": "th", "'": None, "’": None}
)
_ACCENTS = re.compile("[\u0300-\u036f\u00ad\u200b-\u200d]")  # only of alphabets; other scripts' marks are letters
_BREAKS = re.compile(r"[\s.\-\u2010-\u2015]+")
_ENDING = re.compile(r"(?i)[,\s]+(jr|sr|ii|iii|iv|2nd|3rd|inc|ltd|llc|plc|corp|gmbh|\d{4})\.?\s*(?=,|$)")
_PARTICLES = set(
    "van von vom der den de del della dei di da das do dos du la le el al ten ter te zu zur af bin ben st".split()
)


class Name(NamedTuple):
    """The parts of a person's name, as words without case or accents."""

    given: list[str]
    surname: list[str]
    ending: str
    """A suffix such as Jr., or the number by which DBLP tells namesakes apart."""
    is_plain: bool
    """Whether the spelling shows where the surname begins."""


@functools.lru_cache(maxsize=1 << 16)
def parsed(spelling: str) -> Name:
    """Split a spelling into given names, surname and ending. Each initial is an item of its own."""
    # In 'Smith JR' and 'Smith, JR' the capitals are initials.
    is_short = len(spelling.replace(",", " ").split()) < 3
    could_be_initials: tuple[str, ...] = ()
    if is_short:
        could_be_initials = ("JR", "SR", "II", "IV", "III")
    elif not spelling.isupper():
        could_be_initials = ("JR", "SR")
    endings = [one for one in _ENDING.findall(spelling) if one not in could_be_initials]
    text = _ENDING.sub(lambda found: "" if found[1] in endings else found[0], spelling)
    ending = "".join(endings).lower()
    all_capitals = text.isupper()
    last, comma, first = text.partition(",")
    if comma:
        given = _words(first)
        surname = _words(last)
    else:
        chunks = text.split()
        cut = len(chunks)
        while cut > 1 and _are_initials(chunks[cut - 1], all_capitals):
            cut -= 1
        if cut < len(chunks):  # Varga AB
            given = _words(" ".join(chunks[cut:]))
            surname = _words(" ".join(chunks[:cut]))
            comma = ","
        else:
            *glued, final = (chunks[-1].rstrip(".") if chunks else "").split(".")  # A.B.Varga
            given = _words(" ".join([*chunks[:-1], *glued]))
            surname = _words(final)
    while (
        len(given) > 1
        and given[-1].lower() in _PARTICLES
        and (given[-1].islower() or not (comma or given[-1].isupper()))
    ):
        surname.insert(0, given.pop())
    spelled_out = [part for word in given for part in (word if _are_initials(word, all_capitals) else [word])]
    return Name([*map(_bare, spelled_out)], [*map(_bare, surname)], ending, bool(comma))


def _words(text: str) -> list[str]:
    return [word for word in _BREAKS.split(text.replace(",", " ")) if word]


def _are_initials(word: str, all_capitals: bool) -> bool:
    """Tell whether a word is initials. If the whole name is in capitals, ADA is a name and ABC is initials."""
    parts = _words(word)
    if not word.isupper() or not all(map(str.isalpha, parts)):
        return False
    if "." in word and all(len(part) == 1 for part in parts):
        return True
    letters = "".join(parts)
    if all_capitals:
        return len(letters) <= 2 or (len(letters) == 3 and not set(letters[1:]) & set("AEIOUY"))
    return len(letters) <= 4


def _bare(word: str) -> str:
    word = word.casefold()
    return (word if word.isascii() else _ACCENTS.sub("", unicodedata.normalize("NFKD", word))).translate(_LETTERS)


def folded(spelling: str) -> str:
    """Return a key that ignores case, accents, stops, hyphens and all blanks but the last, and puts the surname last."""
    if not any(map(str.isalpha, spelling)):
        return spelling
    name = parsed(spelling)
    *first, last = [*name.given, *name.surname] or [spelling]
    return f"{''.join(first)} {last} {name.ending}"


def by_initials(spelling: str) -> str:
    """Return a key of the surname and the initials. What is no person's name gets the key of `folded`."""
    name = parsed(spelling)
    if not name.given or any(map(str.isdigit, "".join(name.given + name.surname))):  # no person's name
        return folded(spelling)
    return f"{''.join(name.surname)},{''.join(word[:1] for word in name.given)} {name.ending}"


def is_full(spelling: str) -> bool:
    """Tell whether a given name is written out."""
    return any(len(word) > 1 for word in parsed(spelling).given)
