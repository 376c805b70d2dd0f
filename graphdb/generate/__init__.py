"""Seeded generators of graphs and sample records."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, get_type_hints

import numpy as np

from graphdb.api.arguments import Parameter
from graphdb.api.declaration import COMMON_OPTIONS
from graphdb.generate import networks, records
from graphdb.generate.sample import Sample
from graphdb.runtime.errors import UsageError, suggest
from graphdb.runtime.spelling import Vocabulary, unknown_option

MODELS: dict[str, Callable[..., Sample]] = {
    "erdos_renyi": networks.erdos_renyi,
    "preferential_attachment": networks.preferential_attachment,
    "forest_fire": networks.forest_fire,
    "lfr": networks.lfr,
    "payments": records.payments,
    "coauthorship": records.coauthorship,
}
_SHORT_NAMES = {"er": "erdos_renyi", "ba": "preferential_attachment"}


def generate(model: str, random_seed: int = 0, **options: Any) -> Sample:
    """Check the options, and draw a sample from the named model.

    The same model, options and seed give the same rows.
    """
    name = _SHORT_NAMES.get(model, model.replace("-", "_"))
    if name not in MODELS:
        raise UsageError(f"There is no model {model!r}; {suggest(name, MODELS)}")
    hints = get_type_hints(MODELS[name], include_extras=True)
    known = [option for option in hints if option not in ("rng", "return")]
    given = {option: value for option, value in options.items() if value is not None}
    for option in given.keys() - set(known):
        raise unknown_option(name, "option", option, known)
    with Vocabulary([*known, "random_seed"], has_bare_names=True).in_errors():
        rng = np.random.default_rng(COMMON_OPTIONS["random_seed"].convert(random_seed))
        checked = {option: Parameter(option, hints[option]).convert(value) for option, value in given.items()}
        return MODELS[name](rng, **checked)
