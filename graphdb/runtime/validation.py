"""Checks options against their types with pydantic, and puts the first mistake into one sentence.

It takes a tenth of a second to import, so modules that every command loads import it only when they check something.
"""

from __future__ import annotations

import datetime
import numbers
import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from graphdb.runtime.errors import UsageError
from graphdb.runtime.spelling import option, unknown_option

M = TypeVar("M", bound="Options")


def _plain(value: Any) -> Any:
    """Turn a numpy scalar into a Python one, and leave other values alone."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _switch(value: Any) -> Any:
    value = _plain(value)
    return bool(value) if isinstance(value, int) and value in (0, 1) else value


def _text(value: Any) -> Any:
    """Turn a number or a date into text, since a column's position or a snapshot's label may well be written so."""
    value = _plain(value)
    if isinstance(value, numbers.Real | datetime.date) and not isinstance(value, bool):
        return str(value)
    return value


def _several(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | set) else [value]


Switch = Annotated[bool, BeforeValidator(_switch), Field(description="true or false")]
Text = Annotated[str, BeforeValidator(_text), Field(description="text")]
Texts = Annotated[list[Text], BeforeValidator(_several), Field(description="a name or a list of names")]
Whole = Annotated[int, BeforeValidator(_plain), Field(description="a whole number")]
Number = Annotated[float, BeforeValidator(_plain), Field(allow_inf_nan=False, description="a number")]


class Options(BaseModel):
    """The base of every model of options. A field's description says what it must be, and is quoted in errors."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def validated(model: type[M], given: Mapping[str, Any], owner: str, noun: str = "option", *, strict: bool = True) -> M:
    """Check the given options against a model, and raise `UsageError` for the first mistake.

    None stands for an option's default. Unless `strict`, text such as "true" is converted.
    """
    for name in given:
        if name not in model.model_fields:
            raise unknown_option(owner, noun, str(name), model.model_fields)
    try:
        return model.model_validate({name: value for name, value in given.items() if value is not None}, strict=strict)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        if first["type"] in ("missing", "too_short", "string_too_short") and model.model_fields[name].is_required():
            raise UsageError(f"{owner} needs its {name}; give {model.model_fields[name].description}.") from None
        shown = repr(given[name])
        if len(shown) > 60:
            shown = shown[:59] + "…"
        fix = "; drop the quotes" if _is_quoted(given[name], first["type"]) else ""
        raise UsageError(f"{option(name)} must be {model.model_fields[name].description}, not {shown}{fix}.") from None


def _is_quoted(value: Any, mistake: str) -> bool:
    """Tell whether this is a value of the right type, written as text."""
    forms = {"bool_type": "true|false", "int_type": r"-?\d+", "float_type": r"-?\d+(\.\d+)?"}
    return isinstance(value, str) and mistake in forms and bool(re.fullmatch(forms[mistake], value.lower()))


def file_path(name: str, given: Any) -> str:
    """Return the argument `name` as a path in text, or raise `UsageError` if it cannot be one."""
    path = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(path, str) or not path or "\0" in path:
        raise UsageError(f"{option(name)} must be a file's path, not {given!r:.60}.")
    return path
