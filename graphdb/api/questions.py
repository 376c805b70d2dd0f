"""From question to procedure: the topics and the order in which procedures are listed."""

from __future__ import annotations

from collections.abc import Iterable

OTHERS = "Others"

TOPICS: dict[str, dict[str, str]] = {
    "What does the network look like?": {
        "graph_stats": "How large is it, and how tightly knit?",
        "components": "Does it fall into separate pieces?",
        "clustering": "Do a node's partners deal with each other?",
        "layout": "Where should each node go in a picture?",
    },
    "Who matters most?": {
        "degree": "Who has the most partners, or the largest amounts?",
        "pagerank": "Where does money or attention collect?",
        "betweenness": "Who stands between the others?",
        "closeness": "Who is nearest to everyone?",
        "kcore": "Who is in the dense centre?",
        "eigenvector": "Who has well-connected partners?",
        "katz": "Who is reached by the most chains, short ones above all?",
        "hits": "Who are the main receivers, and who supplies them?",
        "nonbacktracking": "Who is central, without one hub taking all the credit?",
        "leaderrank": "Who leads, by a PageRank that has no setting?",
    },
    "Why does a node rank where it does?": {
        "audit_rank": "Which edges or nodes does a ranking depend on?",
        "crossrank": "Who matters across several linked networks?",
    },
    "How are nodes linked?": {
        "neighborhood": "Who is around this node?",
        "paths": "How are these two linked?",
        "shortest_paths": "How far is everyone from this node?",
        "similar": "Who has the same partners?",
        "cycles": "Which rings exist?",
        "max_flow": "How much could flow between these two, and where is the bottleneck?",
    },
    "Where did the money go?": {
        "trace": "Where can it have gone, or come from?",
        "trace_funds": "How much of it is where?",
        "round_trips": "Did any come back?",
    },
    "Which communities are there, and how do they change?": {
        "communities": "Which groups belong together?",
        "community_events": "Which groups formed, grew, merged, split or ended?",
        "community_profile": "What is each group like?",
        "compare_communities": "Do two groupings agree?",
        "cliques": "In which groups is everyone linked to everyone?",
    },
    "Whom does the network put at risk?": {
        "cascade": "Who is at risk if others fail?",
        "fit_cascade": "Which edges pass risk on, to judge by past outcomes?",
        "score_prediction": "How good was the watch list?",
    },
    "Who spreads most?": {
        "influence": "Who would start the largest outbreak?",
        "sir": "How would an outbreak from these nodes unfold?",
        "epidemic": "What if nodes can be infected again, or only after a delay?",
        "localrank": "Who has the most nodes within a few steps?",
        "clusterrank": "Who has many partners that do not know each other?",
        "cycle_ratio": "Who lies on many short rings?",
        "perturb_combine": "Which ranking holds up if some edges are wrong?",
        "tune_perturbation": "Which setting of `perturb_combine` finds the best spreaders?",
        "rank_quality": "How well does a ranking find the spreaders?",
        "bias_variance": "Why does `perturb_combine` help, or fail to?",
    },
    "Which nodes should be seeded, or removed?": {
        "select_seeds": "Which few nodes together reach the most?",
        "compare_seeds": "Which way of choosing them works best here?",
        "dismantle": "Which nodes must go to break the network up?",
        "collective_influence": "Who holds well-connected parts together?",
        "robustness": "How soon does it break if nodes go in this order?",
        "repair": "Which removed nodes should come back first?",
    },
    "What is a text about?": {
        "keywords": "Which are a document's keywords?",
        "tune_keywords": "Which setting finds the keywords that people chose?",
    },
}

# The name of each topic's page in docs/procedures/.
PAGE_NAMES = {
    "What does the network look like?": "shape",
    "Who matters most?": "centrality",
    "Why does a node rank where it does?": "explaining",
    "How are nodes linked?": "paths",
    "Where did the money go?": "money",
    "Which communities are there, and how do they change?": "groups",
    "Whom does the network put at risk?": "risk",
    "Who spreads most?": "spreaders",
    "Which nodes should be seeded, or removed?": "seeding",
    "What is a text about?": "text",
    OTHERS: "others",
}

_TOPIC_OF = {name: topic for topic, questions in TOPICS.items() for name in questions}
_POSITION = {name: position for position, name in enumerate(_TOPIC_OF)}


def topic_of(name: str) -> str:
    """Return the topic under which a procedure is listed, or `OTHERS` if it has none."""
    return _TOPIC_OF.get(name, OTHERS)


def question_of(name: str) -> str | None:
    """Return the question that a procedure answers, or None if it has none."""
    return TOPICS.get(topic_of(name), {}).get(name)


def by_topic(names: Iterable[str]) -> dict[str, list[str]]:
    """Group the names by topic, in the order of `TOPICS`. Unknown names, such as a plug-in's, come last."""
    grouped: dict[str, list[str]] = {}
    for name in sorted(names, key=lambda name: (_POSITION.get(name, len(_POSITION)), name)):
        grouped.setdefault(topic_of(name), []).append(name)
    return grouped
