"""From English text to the stems of its nouns and adjectives. TextBlob's lexicon ships in its wheel: nothing is downloaded."""

from __future__ import annotations

import functools
import re
import unicodedata
from typing import Any

from graphdb.api import GraphDBError

_WORD = re.compile(r"[^\W_]+(?:['’][^\W_]+)?|[.!?\n]")
# Nouns and adjectives to the tagger that carry no topic: quantifiers, and the stock words of abstracts.
STOP_WORDS = frozenset(
    """able additional article author authors available better best certain current different due et etc example examples
    few first following former further general good great important kind last latter least less little lot main many more
    most much necessary new next novel one ones other others own paper particular possible present previous recent result
    results same second several significant similar such thing things third use useful various way ways""".split()
)


@functools.cache
def _tools() -> tuple[Any, Any]:
    try:
        from nltk.stem.porter import PorterStemmer
        from textblob.en import parser
    except ImportError:
        raise GraphDBError(
            "keywords needs a tagger and a stemmer; install them with `pip install '.[text]'` in graphdb's folder."
        ) from None
    parser.find_tags(["load"])  # the lexicon loads on first use, which two threads must not do at once
    return parser, PorterStemmer(PorterStemmer.ORIGINAL_ALGORITHM)


def tokens(text: str) -> list[str]:
    """Split a text into words and marks that end a sentence. A final 's is dropped."""
    return [re.sub("['’]s$", "", word) for word in _WORD.findall(unicodedata.normalize("NFC", text))]


@functools.lru_cache(maxsize=1 << 17)
def stem(word: str) -> str:
    """Return the word's stem in lower case, by Porter's original algorithm."""
    return str(_tools()[1].stem(word.lower()))


def distinct_stems(text: str) -> set[str]:
    """Return the stems of all words in the text, whatever their part of speech."""
    return {stem(word) for word in tokens(text) if word[0].isalnum()}


def content_words(text: str) -> list[str]:
    """Return the text's nouns and adjectives, in order and as written, without stop words."""
    tagger = _tools()[0]
    kept = []
    for sentence in re.split(r" ?[.!?\n] ?", " ".join(tokens(text))):
        for word, tag in tagger.find_tags(sentence.split()):
            if tag.startswith(("NN", "JJ")) and len(word) > 1 and not word.isdigit() and word.lower() not in STOP_WORDS:
                kept.append(word)
    return kept
