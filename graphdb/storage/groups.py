"""SQL on a graph's records: their snapshots, their groups, and the pairs in those."""

from __future__ import annotations

from collections.abc import Container, Mapping

from graphdb.storage.names import ALL, literal, quote


def local_time(time: str, zone: str | None) -> str:
    """Return SQL for what the clocks of a zone show at a time in UTC."""
    return f"timezone({literal(zone)}, timezone('UTC', {time}))" if zone else time


def utc_time(local: str, zone: str | None) -> str:
    """Return SQL for the time in UTC at which the clocks of a zone show `local`."""
    return f"timezone('UTC', timezone({literal(zone)}, {local}))" if zone else local


def first_moment(local: str, zone: str | None) -> str:
    """Do as `utc_time` does for a period's start. Where clocks are put back and show it twice, take the earlier."""
    if not zone:
        return local
    later = utc_time(local, zone)
    earlier = f"{later} - INTERVAL 1 HOUR"
    return f"CASE WHEN {local_time(earlier, zone)} = {local} THEN {earlier} ELSE {later} END"


def snapshot_key(every: str | None, columns: Container[str], zone: str | None) -> str:
    """Return SQL that tells the records' snapshots apart: the local start of a period, or a label."""
    if every:
        return f"date_trunc({literal(every)}, {local_time('time', zone)})"
    return f"coalesce(snapshot, '{ALL}')" if "snapshot" in columns else f"'{ALL}'"


def groups_query(records: str, key: str, weight: str, time: str, has_ids: bool) -> str:
    """Return a query of each group's distinct members in order. `key`, `weight` and `time` are SQL expressions."""
    if has_ids:
        query = f"""SELECT {key} AS snapshot, flatten(list(members)) AS members, avg({weight}) AS weight,
                           min({time}) AS first_time, max({time}) AS last_time FROM {records} GROUP BY 1, group_id"""
    else:
        query = f"SELECT {key} AS snapshot, members, {weight} AS weight, {time} AS first_time, {time} AS last_time FROM {records}"
    return f"SELECT * REPLACE (coalesce(list_sort(list_distinct(members)), []) AS members) FROM ({query})"


def member_pairs(groups: str, weighting: str, max_members: int, timed: bool) -> str:
    """Return a relation with a row of an edge for each two members of a group that is not too large."""
    weight = "weight / (len(members) - 1)" if weighting == "newman" else "weight"
    times = ", first_time, last_time" if timed else ""
    return f"""(SELECT snapshot, members[i] AS source, unnest(members[i + 1:]) AS target, {weight} AS weight, 1 AS count {times}
        FROM (SELECT *, unnest(range(1, len(members))) AS i FROM {groups} WHERE len(members) <= {int(max_members)}))"""


def with_file_names(records: str, columns: Container[str], file_names: Mapping[str, str]) -> str:
    """Return the records with their columns under the first file's names too, as `--rows-where` may use those."""
    aliases = [
        f"{quote(one)} AS {quote(name)}" for name, one in file_names.items() if name not in columns and one in columns
    ]
    return f"(SELECT {', '.join(['*', *aliases])} FROM {records})"
