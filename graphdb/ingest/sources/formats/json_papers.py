"""People and papers in the JSON of Crossref, OpenAlex, CSL and the like."""

from __future__ import annotations

from typing import Any

from graphdb.ingest.sources.formats.bibliography import doi_in, year_in

_NAMES = ("name", "display_name", "full_name", "fullName", "displayName", "literal")
_NAME_PARTS = (
    ("given", "dropping-particle", "non-dropping-particle", "family", "suffix"),
    ("first_name", "middle_name", "last_name"),
    ("firstName", "middleName", "lastName"),
    ("given_name", "family_name"),
    ("first", "last"),
)
_IDS = ("id", "authorId", "author_id", "ORCID", "orcid")
_DATES = ("issued", "published", "published-print", "published-online", "available-date", "posted")


def person(fields: dict[str, Any]) -> tuple[Any, Any]:
    """Return a person's name and id, either of which may be None."""
    if isinstance(fields.get("author"), dict):
        name, identifier = person(fields["author"])
        return name or fields.get("raw_author_name"), identifier
    joined = (
        " ".join(word for key in keys if isinstance(fields.get(key), str) for word in fields[key].split())
        for keys in _NAME_PARTS
    )
    return _first(fields, _NAMES) or next(filter(None, joined), None), _first(fields, _IDS)


def has_person_fields(fields: dict[str, Any]) -> bool:
    """Tell whether a person's fields are there, even if empty, as services leave them for an unknown author."""
    return bool(fields.keys() & {"author", "sequence", *_NAMES, *_IDS, *(key for keys in _NAME_PARTS for key in keys)})


def authors_field(items: list[Any]) -> str | None:
    """Return the name of the field of authors if these records are papers, and otherwise None."""
    for item in items[:100]:
        if isinstance(item, dict) and isinstance(item.get("authorships"), list):
            return "authorships"
        authors = item.get("author") if isinstance(item, dict) else None
        if isinstance(authors, list) and any(
            isinstance(one, dict) and one.keys() & {"family", "literal"} for one in authors
        ):
            return "author"
    return None


def standard_columns(item: Any) -> dict[str, str | None]:
    """Return a paper's year, title, venue and DOI, from wherever its service puts them."""
    if not isinstance(item, dict):
        return {}
    dates = [
        item.get("publication_year"),
        item.get("year"),
        *(_inside(item, key, "date-parts") or item.get(key) for key in _DATES),
    ]
    source = _inside(item, "primary_location", "source") or item.get("host_venue")
    if isinstance(source, dict):
        venue = source.get("display_name")
    else:
        venue = _first(item, ("container-title", "venue"))
    year = year_in(*dates, item.get("publication_date"))
    return {
        "year": None if year is None else str(year),
        "title": _one_text(_first(item, ("title", "display_name"))),
        "venue": _one_text(venue),
        "doi": doi_in(item.get("DOI"), item.get("doi")),
    }


def _first(fields: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((fields[key] for key in keys if fields.get(key)), None)


def _inside(fields: dict[str, Any], key: str, inner: str) -> Any:
    return fields[key].get(inner) if isinstance(fields.get(key), dict) else None


def _one_text(value: Any) -> str | None:
    value = value[0] if isinstance(value, list) and value else value
    return value if isinstance(value, str) else None
