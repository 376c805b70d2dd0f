"""Names an option as its caller writes it: a flag, a Python keyword, a SQL argument or a TOML key.

Messages are written with `--flag` or `name := value`, wherever they arise, and are respelled once on their way out.
"""

from __future__ import annotations

import enum
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from graphdb.runtime.errors import GraphDBError, UsageError, closest


class Spelling(enum.StrEnum):
    """The ways to write an option: `--top 5`, `top=5`, `top := 5` and `top = 5`."""

    FLAG = "flag"
    KEYWORD = "keyword"
    SQL = "sql"
    TOML = "toml"


current_spelling: ContextVar[Spelling] = ContextVar("current_spelling", default=Spelling.KEYWORD)

_JOINERS = {Spelling.FLAG: " ", Spelling.KEYWORD: "=", Spelling.SQL: " := ", Spelling.TOML: " = "}
_MENTION = re.compile(
    r"""(?<!\w)'[^']*'(?!\w) | "[^"]*" | `[^`]*`  # users' text and whole commands stay as they are
    | (?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?![\w-]|\.\w)(?:\ (?P<word>\w+|[.,](?!\S)))?
    | \b(?P<name>\w+)\ :=\ (?P<value>'[^']*'|\d+(?:\.\d+)?)
    | (?<![^\s(])(?P<bare>[a-z]+(?:_[a-z]+)*)(?![\w(/]|\.\w)""",
    re.VERBOSE,
)
_BEFORE_AN_OPTION = re.compile(r"\b(raise|lower|set|give|add|argument|leave out) $")
_AFTER_AN_OPTION = re.compile(r" (must|needs|is|has|holds|gives|acts)\b")


@contextmanager
def spelled_as(spelling: Spelling) -> Iterator[None]:
    """Write options in this spelling in all messages of the block."""
    token = current_spelling.set(spelling)
    try:
        yield
    finally:
        current_spelling.reset(token)


def option(name: str, value: str | float | bool | None = None) -> str:
    """Return an option, or a setting of it, as the current caller would write it."""
    spelling = current_spelling.get()
    if spelling is Spelling.FLAG:
        name = "--" + name.replace("_", "-")
    if value is None:
        return name if spelling is Spelling.FLAG else f"`{name}`"  # or a name such as `members` would read as a word
    if isinstance(value, bool):
        shown = str(value) if spelling is Spelling.KEYWORD else str(value).lower()
    elif isinstance(value, str) and spelling is not Spelling.FLAG:
        shown = f'"{value}"' if spelling is Spelling.TOML else f"'{value}'"
    else:
        shown = f"{value:g}" if isinstance(value, float) else str(value)
    return name + _JOINERS[spelling] + shown


def unknown_option(owner: str, noun: str, name: str, known: Collection[str]) -> UsageError:
    """Return the error for an option that `owner` does not have, with the closest name or a list of all."""

    def shown(one: str) -> str:
        return option(one) if current_spelling.get() is Spelling.FLAG else repr(one)

    if guess := closest(name, known):
        advice = f"did you mean {shown(guess)}?"
    elif known:
        advice = f"choose from {', '.join(map(shown, known))}."
    else:
        advice = "leave it out."
    error = UsageError(f"{owner} has no {noun} {shown(name)}; {advice}")
    error.is_spelled = True
    return error


@dataclass(frozen=True)
class Vocabulary:
    """The options of one kind of call. Flags of other commands, such as a server's limits, are left alone."""

    names: Collection[str]
    switches: Mapping[str, tuple[str, bool]] = field(default_factory=dict)
    """For each flag without a value, the option that it sets and to what."""
    choices: Mapping[str, Collection[str]] = field(default_factory=dict)
    has_bare_names: bool = False
    """Whether messages also name options without any mark, as those of procedures do."""

    def respell(self, text: str) -> str:
        """Return the text with each mention of these options in the current spelling."""
        return _MENTION.sub(self._mention, text)

    @contextmanager
    def in_errors(self) -> Iterator[None]:
        """Respell the message of any error that leaves the block, unless it has been respelled already."""
        try:
            yield
        except GraphDBError as error:
            if not error.is_spelled:
                error.args = (self.respell(str(error)),)
                error.is_spelled = True
            raise

    def _mention(self, found: re.Match[str]) -> str:
        is_for_flags = current_spelling.get() is Spelling.FLAG
        if found["flag"] and not is_for_flags:
            return self._flag(found["flag"].replace("-", "_"), found["word"]) or found[0]
        if found["name"] in self.names:
            value = found["value"]
            return option(found["name"], value.strip("'") if value.startswith("'") else float(value))
        if is_for_flags and self.has_bare_names and found["bare"] in self.names and _stands_as_option(found):
            return option(found["bare"])
        return found[0]

    def _flag(self, name: str, word: str | None) -> str | None:
        rest = f" {word}" if word else ""
        if name in self.switches:
            return option(*self.switches[name]) + rest
        if word in self.choices.get(name, ()):
            return option(name, word)
        return option(name) + rest if name in self.names else None


def _stands_as_option(found: re.Match[str]) -> bool:
    """Tell from its surroundings whether a bare name means an option. A name such as `weight` is a plain word too."""
    before = found.string[: found.start()]
    after = found.string[found.end() :]
    opens_sentence = not before or before.endswith(": ")
    return bool(
        "_" in found[0] or _BEFORE_AN_OPTION.search(before) or (opens_sentence and _AFTER_AN_OPTION.match(after))
    )
