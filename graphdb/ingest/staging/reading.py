"""Reads an ingest's inputs into temporary tables, and settles the recipe. It stores nothing and holds up no writer."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from graphdb.ingest.columns import words
from graphdb.ingest.columns.roles import is_export
from graphdb.ingest.options import SHAPING, flag
from graphdb.ingest.plan import Plan, load_anew
from graphdb.ingest.staging.inputs import Input, prepare
from graphdb.ingest.staging.key_checks import check_can_adopt
from graphdb.ingest.staging.stage import stored_name
from graphdb.ingest.workspace import Workspace
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.session.settings import search_path
from graphdb.storage.names import RESERVED, attribute_names, quote
from graphdb.storage.recipe import Recipe
from graphdb.storage.tables import column_types

_TAKEN_OVER = (
    *("source", "target", "weight", "time", "members", "group", "separator", "snapshot_column", "two_mode", "project"),
    *("time_format", "timezone", "missing_weight", "header", "columns", "key"),
    *("time_origin", "signed", "member_ids"),
)
_SHAPE_OPTIONS = {"kind": "members", "weighted": "weight", "timed": "time", "directed": "directed"}


def read_inputs(work: Workspace, plan: Plan, sources: list[Any]) -> tuple[list[Input], Recipe]:
    """Stage every source, and return the inputs with the recipe that the graph is to have."""
    inputs = []
    recipe = plan.stored
    for done, source in enumerate(sources):
        work.monitor.check()
        work.monitor.progress("reading", done, len(sources) + 1)
        one = prepare(work, source, plan.options, recipe, plan.existing)
        recipe = replace(recipe, settled=recipe.settled | one.staged.settled, sides=recipe.sides or one.sides)
        if one.key:
            recipe = replace(recipe, key=recipe.key or one.key)
            _name_key(plan, one, recipe.key)
        inputs.append(one)
    work.monitor.progress("reading", len(sources), len(sources) + 1)
    if plan.options.nodes:
        return inputs, replace(recipe, directed=recipe.directed or bool(plan.options.directed and not plan.exists))
    shape = _common_shape(work, plan, inputs)
    if not plan.continues:
        return inputs, _first_recipe(work, plan, inputs, replace(recipe, **shape))
    if recipe.key and not plan.stored.key:
        records = plan.existing.records if plan.existing and recipe.keeps_records else None
        check_can_adopt(work, plan.graph, records, recipe.key, load_anew(plan.given))
        recipe = replace(recipe, reading=recipe.reading | {"key": plan.given.key})
    return inputs, recipe


def _name_key(plan: Plan, one: Input, key: list[str]) -> None:
    """Give the input's key the graph's column names. Files may spell them differently, or give them by position."""
    if sorted(one.key) == sorted(key):
        return
    is_as_before = plan.options.key == plan.stored.reading.get("key", plan.options.key)
    if len(one.key) != len(key) or not (is_as_before or [*map(words.plain, one.key)] == [*map(words.plain, key)]):
        raise UsageError(f"The key of {plan.graph} is {', '.join(key)}; leave out --key, or {load_anew(plan.given)}.")
    renamed = ", ".join(f"{quote(old)} AS {quote(new)}" for old, new in zip(one.key, key, strict=True) if old != new)
    one.records = f"(SELECT * RENAME ({renamed}) FROM {one.records})"
    one.key = key


def _common_shape(work: Workspace, plan: Plan, inputs: list[Input]) -> dict[str, Any]:
    shapes = [_shape(work, plan, one) for one in inputs]
    expected = {name: getattr(plan.stored, name) for name in shapes[0]} if plan.continues else shapes[0]
    others = f"the graph {plan.graph}" if plan.continues else inputs[0].staged.raw.name
    for one, shape in zip(inputs, shapes, strict=True):
        for name, option in _SHAPE_OPTIONS.items():
            if shape[name] != expected[name]:
                raise GraphDBError(f"{one.staged.raw.name} and {others} differ in {flag(option)}; give both the same.")
    return expected


def _shape(work: Workspace, plan: Plan, one: Input) -> dict[str, Any]:
    columns = column_types(work.cursor, str(one.records))
    grouped = "members" in columns
    directed = one.options.directed if one.options.directed is not None else plan.stored.directed
    return {
        "kind": "groups" if grouped else "pairs",
        "weighted": "weight" in columns,
        "timed": "time" in columns,
        "directed": bool(directed) and not grouped,
    }


def _first_recipe(work: Workspace, plan: Plan, inputs: list[Input], recipe: Recipe) -> Recipe:
    first = inputs[0]
    recipe = replace(recipe, **{name: value for name in SHAPING if (value := getattr(first.options, name))})
    raw = first.staged.raw
    exported = is_export(first.staged.raw)
    has_attributes = any(column_types(work.cursor, one.staged.rows).keys() - RESERVED for one in inputs)
    reading = {name: getattr(plan.given, name) for name in _TAKEN_OVER}
    if "snapshot_column" in first.roles and not reading["snapshot_column"]:
        recipe = replace(recipe, finds_label_column=True)
    return replace(
        recipe,
        search_path=search_path(work.cursor),
        has_share=recipe.directed and (recipe.top_third or ((recipe.timed or recipe.weighted) and not exported)),
        keeps_records=bool(
            recipe.timed
            or recipe.kind == "groups"
            or recipe.drops_rows
            or recipe.key
            or recipe.joins_names
            or recipe.merge_weights != "sum"
            or (has_attributes and not exported)
        ),
        reading={
            name: one for name, one in reading.items() if one is not None and (one is not False or name == "header")
        },
        file_names={
            attribute_names([raw.columns[index]], ())[0]: stored_name(role) for role, index in first.roles.items()
        },
    ).checked()
