"""Which node each spelling of a name becomes, under `--names` and `--aliases`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping

from graphdb.ingest.names.spellings import by_initials, folded, is_full, parsed
from graphdb.storage.recipe import Recipe


def choose_nodes(counts: Mapping[str, int], stored: Mapping[str, str], recipe: Recipe) -> dict[str, str | None]:
    """Return a node for each spelling in `counts`, or None to drop it. Spellings that are `stored` keep theirs.

    Spellings of the same name form a family. Under `--names initials`, families with the same surname and initials form
    a clan, and otherwise each family is one. A new spelling joins a stored node of its family or clan, or else the node
    that is named by the clan's best spelling.
    """
    family_key, clan_key = _keys(recipe)
    replaced = _replacer(recipe, family_key, [*counts, *stored.values()])
    meant = {spelling: replaced(spelling) for spelling in [*stored, *counts]}
    # In 'Xin LI' the capitals look like initials, until 'Xin Li' turns up.
    in_usual_case = {}
    if recipe.names != "exact":
        in_usual_case = {name.lower(): name for name in meant.values() if name[-1:].islower()}
    read_as = {
        spelling: in_usual_case.get(name.lower(), name) if name[-2:].isupper() else name
        for spelling, name in meant.items()
    }
    nodes: dict[str, str | None] = {one: stored.get(one) for one in counts if one in stored or not meant[one]}
    families: defaultdict[str, list[str]] = defaultdict(list)
    for spelling, name in read_as.items():
        if name:
            families[family_key(name)].append(spelling)
    clans: defaultdict[str, list[list[str]]] = defaultdict(list)
    for family in families.values():
        if not all(spelling in stored for spelling in family) or recipe.names == "initials":
            # Of 'Maria Garcia Lopez' and 'Garcia Lopez, Maria', only the second shows its surname.
            clearest = max((read_as[one] for one in family), key=lambda name: (parsed(name).is_plain, name))
            clans[clan_key(clearest)].append(family)
    for clan in clans.values():
        spellings = [spelling for family in clan for spelling in family]
        node = _stored_node(spellings, stored) or _best_spelling(spellings, meant, counts)
        for family in clan:
            nodes.update(
                dict.fromkeys((one for one in family if one not in stored), _stored_node(family, stored) or node)
            )
    return nodes


def _keys(recipe: Recipe) -> tuple[Callable[[str], str], Callable[[str], str]]:
    """Return two key functions: one that only spellings of the same name share, and one by which `--names` merges."""

    def keeping_side(key: Callable[[str], str]) -> Callable[[str], str]:
        return (lambda node: node.partition(":")[0] + ":" + key(node.partition(":")[2])) if recipe.sides else key

    close = str if recipe.names == "exact" else keeping_side(folded)
    return close, keeping_side(by_initials) if recipe.names == "initials" else close


def _replacer(recipe: Recipe, close: Callable[[str], str], spellings: Iterable[str]) -> Callable[[str], str]:
    """Return a function that applies the aliases.

    An entry in lower case, as VOSviewer writes them all, matches any case.
    """
    table = recipe.aliases
    if not table:
        return str
    by_key = {close(old): new for old, new in table.items()}
    written = {spelling.lower(): spelling for spelling in spellings}

    def replaced(spelling: str) -> str:
        for new in (table.get(spelling), table.get(spelling.lower()), by_key.get(close(spelling))):
            if new is not None:
                return written.get(new, new)
        return spelling

    return replaced


def _stored_node(spellings: list[str], stored: Mapping[str, str]) -> str | None:
    return min((stored[spelling] for spelling in spellings if spelling in stored), default=None)


def _best_spelling(spellings: list[str], meant: Mapping[str, str], counts: Mapping[str, int]) -> str:
    """Choose the name of a node: an alias's replacement, or else the commonest full spelling.

    Of equally common ones, prefer mixed case, then accents, then length.
    """
    if len(spellings) == 1:
        return meant[spellings[0]]
    totals: Counter[str] = Counter()
    for spelling in spellings:
        totals[meant[spelling]] += counts[spelling]
    chosen = {meant[spelling] for spelling in spellings if meant[spelling] != spelling}

    def rank(name: str) -> tuple[object, ...]:
        has_usual_case = not (name.isupper() or name.islower())
        return name in chosen, is_full(name), totals[name], has_usual_case, not name.isascii(), len(name)

    return max(sorted(totals), key=rank)
