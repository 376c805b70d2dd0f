"""Made-up payments and papers, with enough structure to try every procedure on."""

from __future__ import annotations

from typing import Annotated

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.api import Between, Ints
from graphdb.generate.sample import Sample, Size
from graphdb.generate.schemes import plant

Periods = Annotated[int, Between(1, 1000)]
Schemes = Annotated[int, Between(0, 100_000)]
SECTORS = ("farming", "building", "transport", "retail", "services")


def payments(
    rng: np.random.Generator,
    nodes: Size = 2000,
    rows: Size = 40_000,
    periods: Periods = 12,
    rings: Schemes = 0,
    mules: Schemes = 0,
) -> Sample:
    """Companies that pay a few regular suppliers, mostly nearby, over `periods` months from January 2024.

    The node file has each company's own default probability, and whether it `defaulted`: on its own, or because a
    customer did, with a probability of 0.6 times that customer's share of its income. With `rings` or `mules`,
    their payments are added, and its column `planted` names their accounts.
    """
    buyers = rng.integers(nodes, size=3 * nodes)
    nearby = buyers // 25 * 25 + (25 * rng.random(len(buyers)) ** 2).astype(int)
    sellers = (
        np.where(rng.random(len(buyers)) < 0.8, nearby, (nodes * rng.random(len(buyers)) ** 3).astype(int)) % nodes
    )
    sellers = np.where(sellers == buyers, (sellers + 1) % nodes, sellers)
    odds = rng.lognormal(0, 0.8, len(buyers))
    tie = rng.choice(len(buyers), rows, p=odds / odds.sum())
    amounts = np.round(rng.lognormal(7, 1, len(buyers))[tie] * rng.lognormal(0, 0.3, rows), 2)
    first, last = (np.datetime64("2024-01") + np.array([0, periods])).astype("datetime64[D]")
    dates = first + np.sort(rng.integers((last - first).astype(int), size=rows))
    names = _names("C", nodes)
    table = pa.table(
        {"payer": names.take(buyers[tie]), "payee": names.take(sellers[tie]), "amount": amounts, "date": dates}
    )
    age = rng.integers(1, 40, nodes)
    prior = np.round(np.minimum(rng.lognormal(-3, 0.9, nodes) * (1.4 - age / 50), 0.9), 4)
    defaulted = rng.random(nodes) < prior
    volume = np.bincount(tie, amounts, len(buyers))
    passes_on = rng.random(len(buyers)) * np.bincount(sellers, volume, nodes)[sellers] < 0.6 * volume
    while (caught := sellers[passes_on & defaulted[buyers] & ~defaulted[sellers]]).size:
        defaulted[caught] = True
    sector = pa.array(SECTORS).take(rng.integers(len(SECTORS), size=nodes))
    companies = {
        "node": names,
        "sector": sector,
        "age": age,
        "default_probability": prior,
        "defaulted": defaulted.astype(int),
    }
    if rings or mules:
        planted, roles = plant(rng, nodes, int((last - first).astype(int)), rings, mules)
        payer, payee, amount, day = map(np.array, zip(*planted, strict=True))
        further = pa.table([names.take(payer), names.take(payee), amount, first + day], schema=table.schema)
        table = pa.concat_tables([table, further]).sort_by([("date", "ascending"), ("payer", "ascending")])
        companies["planted"] = pa.array(roles, pa.string())
    return Sample(table, pa.table(companies), {"directed": True, "weight": "amount", "time": "date", "every": "month"})


def coauthorship(rng: np.random.Generator, nodes: Size = 2000, rows: Size = 4000, periods: Periods = 5) -> Sample:
    """Papers by teams from laboratories of about 20, with a guest now and then, over `periods` years from 2020."""
    sizes = np.minimum(1 + rng.poisson(2.2, rows) + (rng.random(rows) < 0.02) * rng.integers(3, 12, rows), nodes)
    year = np.sort(rng.integers(periods, size=rows))
    paper = np.repeat(np.arange(rows), sizes)
    # A laboratory's active members drift along as the years pass.
    local = (rng.integers(max(nodes // 20, 1), size=rows) * 20 + year)[paper] + (
        20 * rng.random(len(paper)) ** 1.5
    ).astype(int)
    author = np.where(rng.random(len(paper)) < 0.93, local % nodes, rng.integers(nodes, size=len(paper)))
    distinct: Ints = np.unique(paper * nodes + author)
    offsets = np.searchsorted(distinct // nodes, np.arange(rows + 1))
    authors = pc.binary_join(pa.ListArray.from_arrays(offsets, _names("A", nodes).take(distinct % nodes)), "; ")
    table = pa.table({"paper": _names("P", rows), "year": 2020 + year, "authors": authors})
    return Sample(table, None, {"members": "authors", "separator": ";", "time": "year", "every": "year"})


def _names(prefix: str, count: int) -> pa.Array:
    numbers = pc.utf8_lpad(pa.array(np.arange(1, count + 1)).cast(pa.string()), len(str(count)), "0")
    return pc.binary_join_element_wise(prefix, numbers, "")
