"""Arrays in braces, as literals and as text parameters."""

import pytest

ROWS = """(VALUES ('1', 1, DATE '2024-01-01'), ('2', 2, DATE '2024-01-02'), ('a,b', 3, DATE '2024-01-03'))
          AS t(node, n, day)"""


def matching(pg, condition, parameters=None):
    return [n for (n,) in pg.execute(f"SELECT n FROM {ROWS} WHERE {condition} ORDER BY n", parameters)]


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("node = ANY('{1,2}')", [1, 2]),
        ("t.node=some(' { 1 , 2 } ')", [1, 2]),
        ("node = ANY('{01}')", []),
        ("""node = ANY('{"a,b","1"}')""", [1, 3]),
        (r"node = ANY(E'{a\\,b}')", [3]),
        ("node = ANY('{1,NULL}')", [1]),
        ("node = ANY('{{1},{2}}')", [1, 2]),
        ("node = ANY('{}')", []),
        ("NOT node = ANY('{1}')", [2, 3]),
        ("node <> ALL('{1,2}')", [3]),
        ("node != ALL('{1,NULL}')", []),
        ("node <> ALL('{}')", [1, 2, 3]),
        ("node = ALL('{1,1}')", [1]),
        ("t.node > ALL('{1,10}')", [2, 3]),
        ("n = ANY('{1,NULL,03}')", [1, 3]),
        ("n + 1 = ANY('{2}')", [1]),
        ("n = ANY('{1.5,3}')", [3]),
        ("n < ALL('{3,10}')", [1, 2]),
        ("n + 1 < ANY('{3,NULL}')", [1]),
        ("day = ANY('{2024-01-02}')", [2]),
        ("day >= ALL('{2024-01-02}')", [2, 3]),
        ("n = ANY('{1,2}'::int[])", [1, 2]),
        ("n = ANY('{}'::int[])", []),
        ("n = ANY(CAST('{1,NULL}' AS double precision[]))", [1]),
        ("n = ANY('{2}'::numeric(9, 2)[])", [2]),
        ("n = ANY('{2}'::int ARRAY)", [2]),
        ("node = ANY('{1}'::character varying[])", [1]),
    ],
)
def test_a_literal_takes_the_type_of_the_other_side(pg, condition, expected):
    assert matching(pg, condition) == expected


@pytest.mark.parametrize(
    ("condition", "value", "expected"),
    [
        ("node = ANY(%s)", "{1,2}", [1, 2]),
        ("node = ANY(%s)", ["1", "a,b"], [1, 3]),
        ("node = ANY(%s)", "{}", []),
        ("node <> ALL(%s)", '{"a,b"}', [1, 2]),
        ("n = ANY(%s)", "{1,NULL}", [1]),
        ("n = ANY(%s::int[])", "{1,2}", [1, 2]),
        ("node = ANY(%s::text[])", "{1,2}", [1, 2]),
        ("day = ANY(%s)", "{2024-01-02}", [2]),
    ],
)
def test_a_text_parameter_does_too(pg, condition, value, expected):
    assert matching(pg, condition, [value]) == expected
