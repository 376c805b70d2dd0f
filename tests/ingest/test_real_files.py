"""Every public data set loads with its known numbers of nodes and of pairs without self-loops."""

import pytest

from helpers import column, needs_graph_tool

pytestmark = pytest.mark.slow

DIRECTED = {"directed": True}
FILES = [
    ("snap/wiki-Vote.txt.gz", DIRECTED, 7115, 103_689),
    ("snap/ca-GrQc.txt.gz", {}, 5242, 14_484),
    ("snap/ca-HepPh.txt.gz", {}, 12_008, 118_489),
    ("snap/ca-AstroPh-lcc.csv.gz", {}, 17_903, 196_972),
    pytest.param("snap/soc-Epinions1.gt.xz", {}, 75_879, 405_740, marks=needs_graph_tool),
    ("temporal/soc-sign-bitcoinalpha.csv.gz", DIRECTED | {"weight": 3, "time": 4}, 3783, 24_186),
    ("temporal/CollegeMsg.txt.gz", DIRECTED | {"time": "time"}, 1899, 20_296),
    (
        "temporal/ethereum-transactions-2017.csv.gz",
        DIRECTED | {"weight": "value", "time": "block_timestamp", "skip_bad_rows": True},
        10_896,
        15_385,
    ),
    (
        "temporal/token-transfers-explorer-export.csv.gz",
        DIRECTED | {"weight": "Quantity", "time": "DateTime"},
        903,
        1016,
    ),
    ("temporal/premier-league-transfers.csv.gz", {"source": "club_name", "target": "club_involved_name"}, 1399, 7229),
    ("temporal/berka-order.csv.gz", {"source": "account_id", "target": "account_to", "two_mode": True}, 10_204, 6471),
    ("temporal/berka-loan.csv", {"nodes": True, "id": "account_id"}, 682, 0),
    ("coauthorship/ieee-vis-papers-1990-2015.csv.gz", {"members": "Deduped author names"}, 4888, 14_024),
    ("coauthorship/dblp-vis-author-articles.csv.gz", {"members": "author"}, 18_954, 66_168),
    ("coauthorship/scopus-export-small.csv.gz", {}, 564, 1982),
    ("benchmarks/Crime.txt", {}, 829, 1473),
    ("benchmarks/HI-II-14.txt", {}, 4165, 13_087),
    ("benchmarks/Enron-lcc.txt.gz", {}, 33_696, 180_811),
    ("benchmarks/Crime_Gcc.txt", {}, 754, 2127),
    ("benchmarks/out.arenas-email", {}, 1133, 5451),
    ("benchmarks/YeastS.net", {}, 2361, 6646),
    ("benchmarks/celegansneural.gml", DIRECTED, 297, 2345),
    ("lfr/UW_N700_Om2_On140_1/network.dat", {}, 700, 7063),
    ("lfr/W_N700_Om2_On140_1/network.dat.gz", {"weight": 3}, 700, 7061),
    ("lfr/svinet_n1000_k28/network.dat.gz", {}, 1000, 29_871),
    ("cora/cora.cites", DIRECTED | {"source": 2, "target": 1}, 2708, 5429),
    ("cora/cora.content.gz", {"nodes": True}, 2708, 0),
    ("airports/flights-airport.csv", DIRECTED | {"weight": "count"}, 305, 5366),
    ("airports/airports.csv.gz", {"nodes": True}, 3376, 0),
    ("formats/USAir97.net", {}, 332, 2126),
    ("formats/dolphins.net", {}, 62, 159),
    ("formats/lesmiserables.gexf", {}, 77, 254),
    ("formats/us-airports.gexf", {}, 235, 1297),
    ("formats/airlines.graphml", {}, 235, 1297),
    ("formats/quakers-network.graphml", {}, 96, 162),
    ("formats/ieeevisCoauthorshipNetwork.gml.gz", {}, 1055, 1539),
    ("formats/karate.mtx", {}, 34, 78),
    ("formats/netscience.mtx", {}, 1589, 2742),
    ("formats/out.moreno_crime_crime", {}, 829 + 551, 1476),
]


@pytest.mark.parametrize(("path", "options", "nodes", "pairs"), FILES)
def test_counts(db, data, path, options, nodes, pairs):
    summary = db.ingest(data / path, graph="g", **options)
    assert (summary.nodes, summary.edges - summary.self_loops) == (nodes, pairs)


def test_an_empty_author_is_nobody(db, data):
    summary = db.ingest(
        data / "coauthorship/ieee-vis-paper-author-long.csv.gz", graph="g", members="Author Names", group="Paper DOI"
    )
    assert summary.nodes == 6994 - 1
    assert "3,753 groups" in str(summary) and "2 with none" in str(summary)


def test_bibtex_spellings_are_merged_and_the_summary_says_so(db, data):
    summary = db.ingest(data / "coauthorship/nime-2001-2025.bib.gz", graph="g", every="year")
    assert (summary.rows_loaded, len(summary.snapshots)) == (2299, 25)
    assert f"spellings of names are {summary.nodes:,} people" in str(summary)
    assert column(db, r"SELECT node FROM g_nodes WHERE regexp_matches(node, '[\\{}]')") == []
