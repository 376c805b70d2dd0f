"""`trace_funds`: marked money, mixed in proportion in each account.

Payments of one moment may feed each other, even in a circle. Each account then pools its balance with all that it
receives at that moment, and the marked shares solve a linear system: by repeated passes or, if those are slow, exactly.
"""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np

from graphdb.api import (
    Context,
    Floats,
    Ints,
    Memory,
    Nodes,
    Parts,
    Records,
    Rows,
    Until,
    UsageError,
    inlined,
    kernel,
    prefetch,
    procedure,
)
from graphdb.procedures.timed.span import end_of_moment, usable_records
from graphdb.procedures.timed.trace import trace

_BALANCE, _HELD, _PAYING, _IS_SOURCE = range(4)  # the columns of an account
_PASSES = 60
_SETTLED = 1e-15
_RECORDS_PER_CALL = 2_000_000


@procedure(
    "node, received: DOUBLE, held: DOUBLE",
    parts={"edges": "source, target, weight: DOUBLE, time: TIMESTAMP, marked: DOUBLE"},
    weights="any",
    help_from=trace,
    memory=Memory(per_edge=32, per_node=100, edge_rows=100),
)
def trace_funds(
    records: Records,
    context: Context,
    sources: Nodes,
    same_time: bool = True,
    since: datetime | None = None,
    until: Until | None = None,
) -> Parts:
    """How much of the sources' money each account received, and how much of it it still holds.

    All that a source pays is marked. Other payments carry the marked share of their payer's balance, and any excess
    over the balance is unmarked. An account's simultaneous payments share its balance in proportion. Balances start at
    0 with the first counted record. Marked money returning to a source stays there, so `held` sums to what the sources
    paid. Only accounts that received some have rows, largest holder first. The part `edges` lists the payments with a
    `marked` amount.

    Args:
        sources: The accounts whose payments are marked.
        same_time: Whether money can be paid on the moment it arrives.

    Example:
        SELECT node, received, held FROM trace_funds('payments', sources := ['C0934']) ORDER BY held DESC LIMIT 3
    """
    if not records.directed:
        raise UsageError("trace_funds must know who paid whom; ingest with --directed, and leave out undirected.")
    first, stop, _, _ = usable_records(records, context, since, until)
    if records.weights is None:
        context.note("The records have no amounts, so each counts as 1.")
    amount = records.weights_or_ones()[first:stop]
    records.refuse_weights(~((amount >= 0) & (amount < 1e280)), "trace_funds needs amounts from 0 to 1e280", first)
    source, target = records.source[first:stop], records.target[first:stop]
    accounts = np.zeros((records.n, 4))
    marked = np.zeros(len(amount))
    accounts[sources, _IS_SOURCE] = 1
    payments = (source, target, amount, marked)
    done = 0
    while done < len(amount):
        context.check()
        context.monitor.progress("payments", done, len(amount))
        done, stuck_until = _follow(payments, records.time[first:stop], accounts, same_time, done)
        if stuck_until > done:
            _solve([column[done:stuck_until] for column in payments], accounts)
            _pay(payments, accounts, done, stuck_until)
            done = stuck_until
    received = np.bincount(target, marked, records.n)
    nodes = np.flatnonzero(received)
    nodes = nodes[np.argsort(-accounts[nodes, _HELD], kind="stable")]

    def edges() -> Rows:
        rows = np.flatnonzero(marked)
        ends = {"source": source[rows], "target": target[rows]}
        return ends | {"weight": amount[rows], "time": records.times(rows + first), "marked": marked[rows]}

    return Parts({"node": nodes, "received": received[nodes], "held": accounts[nodes, _HELD]}, edges=edges)


@kernel
def _follow(payments: Any, time: Ints, accounts: Floats, same_time: bool, low: int) -> tuple[int, int]:
    """Pay the records from `low` on, for a while, and return (done, stuck_until).

    The two are equal unless a moment's shares did not settle. They are then the bounds of that moment, which is not yet
    paid.
    """
    source, target, amount, marked = payments
    enough = min(low + _RECORDS_PER_CALL, len(time))
    while low < enough:
        high = end_of_moment(time, low, len(time))
        for record in range(low, high):
            prefetch(accounts, source[min(record + 16, len(time) - 1)])
            prefetch(accounts, target[min(record + 16, len(time) - 1)])
            accounts[source[record], _PAYING] += amount[record]
        if same_time and high - low > 1:
            for record in range(low, high):
                accounts[target[record], _BALANCE] += amount[record]
            if not _settle(payments, accounts, low, high):
                return low, high
            _pay(payments, accounts, low, high)
        else:
            for record in range(low, high):
                marked[record] = amount[record] * _share(accounts, source[record])
            _pay(payments, accounts, low, high)
            for record in range(low, high):
                accounts[target[record], _BALANCE] += amount[record]
                accounts[target[record], _HELD] += marked[record]
        low = high
    return low, low


@inlined
def _share(accounts: Floats, payer: int) -> float:
    """Return the marked share of each amount that the payer pays now."""
    if accounts[payer, _IS_SOURCE]:
        return 1.0
    held = accounts[payer, _HELD]
    return min(held / max(accounts[payer, _BALANCE], accounts[payer, _PAYING]), 1.0) if held > 0 else 0.0


@inlined
def _settle(payments: Any, accounts: Floats, low: int, high: int) -> bool:
    """Pass marked money along one moment's payments again and again, and tell whether the amounts settled."""
    source, target, amount, marked = payments
    for _ in range(_PASSES):
        is_settled = True
        for record in range(low, high):
            more = amount[record] * _share(accounts, source[record]) - marked[record]
            if more > _SETTLED * marked[record]:
                marked[record] += more
                accounts[target[record], _HELD] += more
                is_settled = False
        if is_settled:
            return True
    return False


@inlined
def _pay(payments: Any, accounts: Floats, low: int, high: int) -> None:
    """Take one moment's payments out of the payers' balances, and reduce their marked holdings in proportion."""
    source, _, _, _ = payments
    for record in range(low, high):
        payer = source[record]
        balance = accounts[payer, _BALANCE]
        paying = accounts[payer, _PAYING]
        if paying > 0 and not accounts[payer, _IS_SOURCE]:
            left = balance - paying if balance - paying > 1e-14 * balance else 0.0  # or rounding would leave a trail
            accounts[payer, _BALANCE] = left
            accounts[payer, _HELD] = accounts[payer, _HELD] * left / balance if left else 0.0
        accounts[payer, _PAYING] = 0.0


def _solve(payments: Any, accounts: Floats) -> None:
    """Finish one moment's `marked` and the payees' holdings exactly.

    The unknowns are what each payer still has to pass on.
    """
    from scipy.sparse import csr_matrix, diags
    from scipy.sparse.csgraph import dijkstra
    from scipy.sparse.linalg import spsolve

    source, target, amount, marked = payments
    nodes, ends = np.unique([source, target], return_inverse=True)
    payer, payee = ends.reshape(2, -1)
    balance, held, paying, is_source = accounts[nodes].T
    pool = np.maximum(balance, paying)
    passes_on = (paying > 0) & (is_source == 0)
    owed = np.where(passes_on, held - pool * np.bincount(payer, marked, len(nodes)) / np.where(paying, paying, 1), 0)
    inner = passes_on[payer] & passes_on[payee] & (amount > 0)
    flows = csr_matrix((amount[inner], (payer[inner], payee[inner])), shape=(len(nodes),) * 2)
    # A circle that no marked money reaches would make the system singular.
    starts = np.flatnonzero(passes_on & (held > 0))
    if len(starts):
        live = np.flatnonzero(dijkstra(flows, indices=starts, unweighted=True, min_only=True) < np.inf)
    else:
        live = starts
    shares = np.zeros(len(nodes))
    if len(live):
        shares[live] = spsolve((diags(pool[live]) - flows[live][:, live].T).tocsc(), owed[live])
    more = np.clip(marked + amount * shares[payer], 0, amount) - marked
    marked += more
    accounts[nodes, _HELD] += np.bincount(payee, more, len(nodes))
