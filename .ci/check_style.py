"""Refuses the dense forms that ruff has no rule for. `python .ci/check_style.py FOLDER...` lists them, and fails on any."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

NATURAL_PAIRS = {
    ("source", "target"),
    ("sources", "targets"),
    ("low", "high"),
    ("start", "stop"),
    ("start", "end"),
    ("first", "stop"),
    ("first", "last"),
    ("u", "v"),
    ("x", "y"),
}
LONGEST_CONDITIONAL = 100
"""Characters of a conditional expression. A longer one reads better as an `if` statement."""


def is_packed(statement: ast.AST) -> bool:
    """Tell whether a statement assigns several facts at once, and is neither a swap nor a natural pair."""
    if not isinstance(statement, ast.Assign):
        return False
    targets = statement.targets[0]
    values = statement.value
    if not isinstance(targets, ast.Tuple) or not isinstance(values, ast.Tuple):
        return False
    if any(isinstance(one, ast.Starred) for one in (*targets.elts, *values.elts)):
        return False
    names = [ast.unparse(one) for one in targets.elts]
    if tuple(name.rpartition(".")[2] for name in names) in NATURAL_PAIRS:
        return False
    return not _is_swap(names, values.elts)


def _is_swap(names: list[str], values: list[ast.expr]) -> bool:
    """In a swap, every value reads the old value of another target."""
    for own, value in zip(names, values, strict=True):
        read = {
            ast.unparse(one) for one in ast.walk(value) if isinstance(one, ast.Name | ast.Attribute | ast.Subscript)
        }
        if not read & (set(names) - {own}):
            return False
    return True


def problems_in(node: ast.AST) -> Iterator[str]:
    """Yield what is too dense in this one node of a syntax tree."""
    if is_packed(node):
        yield "packed assignment; give each fact a line"
    if isinstance(node, ast.IfExp):
        if any(isinstance(inner, ast.IfExp) for inner in ast.walk(node) if inner is not node):
            yield "nested conditional expression; use an if statement"
        elif len(ast.unparse(node)) > LONGEST_CONDITIONAL:
            yield "long conditional expression; use an if statement"
    if (
        isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Mult)
        and _is_sequence(node.left)
        and _is_truth(node.right)
    ):
        yield "a sequence times a truth value; use an if statement"


def _is_sequence(node: ast.expr) -> bool:
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
    return is_text or isinstance(node, ast.List | ast.Tuple | ast.JoinedStr)


def _is_truth(node: ast.expr) -> bool:
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    is_bool_call = isinstance(node, ast.Call) and ast.unparse(node.func) in ("bool", "any", "all", "isinstance")
    return is_negation or is_bool_call or isinstance(node, ast.Compare | ast.BoolOp)


def main(folders: list[str]) -> int:
    """Print every problem, and return the exit status."""
    count = 0
    # Links are passed over, since graphdb/ has one to each folder beside it.
    paths = {path.resolve() for folder in folders for path in Path(folder).rglob("*.py")}
    for path in sorted(paths):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for problem in problems_in(node):
                print(f"{path.relative_to(Path.cwd())}:{getattr(node, 'lineno', 0)}: {problem}")
                count += 1
    return 1 if count else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
