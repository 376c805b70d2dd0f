import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                yield from ((path.name, name) for name in names)


@pytest.mark.parametrize(
    ("folder", "forbidden", "allowed"),
    [
        ("graphdb", ("graphdb.procedures", "graphdb.cli", "igraph"), ()),
        ("procedures", ("graphdb", "duckdb", "networkx", "igraph"), ("graphdb.api", "graphdb.procedures")),
        ("cli", ("graphdb.procedures", "duckdb"), ()),
    ],
)
def test_import_rules(folder, forbidden, allowed):
    found = list(imports(folder))
    assert found
    assert [(file, name) for file, name in found if name.startswith(forbidden) and not name.startswith(allowed)] == []
