"""The pydantic model of an ingest's options, made from their one table."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from dataclasses import Field as TableRow
from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model

from graphdb.runtime.errors import listing
from graphdb.runtime.validation import Number, Options, Switch, Text, Texts, Whole, validated

_TYPES = {"str": Text, "bool": Switch, "float": Number, "list[str]": Texts}


def checked_options(table: type, given: Mapping[str, Any], strict: bool) -> dict[str, Any]:
    """Return the options that were given, each converted to its type."""
    model = validated(_model(table), given, "ingest", strict=strict)
    return {name: getattr(model, name) for name in model.model_fields_set}


@functools.cache
def _model(table: type) -> type[Options]:
    definitions: dict[str, Any] = {row.name: (_type(row), None) for row in fields(table)}
    return create_model(table.__name__, __base__=Options, **definitions)


def _type(row: TableRow[Any]) -> Any:
    if choices := row.metadata["choices"]:
        lower_case = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
        return Annotated[Literal[choices], lower_case, Field(description=f"one of {listing(choices, 24)}")]
    if (least := row.metadata["least"]) is not None:
        return Annotated[Whole, Field(ge=least, lt=2**63, description=f"a whole number of {least} or more")]
    if row.name == "columns":
        return Annotated[Text, BeforeValidator(_joined)]
    if row.name == "aliases":
        described = Field(description="a file, or an object of spellings and their replacements")
        return Annotated[str | dict[str, str | None], BeforeValidator(_path_as_text), described]
    return _TYPES[str(row.type).removesuffix(" | None")]


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _joined(names: Any) -> Any:
    return ",".join(map(str, names)) if isinstance(names, list | tuple) else names
