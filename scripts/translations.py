"""Prints, as JSON to fill in, the texts that a language lacks: translations.py LANGUAGE [FILE OR FOLDER...]"""

from __future__ import annotations

import ast
import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import jinja2
from jinja2 import nodes

ROOT = Path(__file__).resolve().parent.parent
SOURCES = [ROOT / "spatial_hedonic_plugin", ROOT / "algorithms", ROOT / "resources" / "templates"]
TRANSLATORS = ("tr", "plot_label", "counted")


def texts(sources: Iterable[Path] = SOURCES) -> list[str]:
    """Every text that the code and the templates pass to one of `TRANSLATORS`, once."""
    found: list[str] = []
    for source in sources:
        for path in [source] if source.is_file() else sorted([*source.rglob("*.py"), *source.rglob("*.html")]):
            found += (_in_code if path.suffix == ".py" else _in_template)(path)
    return list(dict.fromkeys(found))


def _in_code(path: Path) -> Iterator[str]:
    for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        name = isinstance(call, ast.Call) and ast.unparse(call.func).rpartition(".")[2]
        if name in TRANSLATORS:
            yield _text(name, call.args[-1], path)


def _in_template(path: Path) -> Iterator[str]:
    for node in (
        jinja2.Environment(autoescape=True).parse(path.read_text(encoding="utf-8")).find_all((nodes.Call, nodes.Filter))
    ):
        name = getattr(node if isinstance(node, nodes.Filter) else node.node, "name", None)
        if name in TRANSLATORS:
            yield _text(name, node.args[-1], path)


def _text(function: str, argument: ast.expr | nodes.Expr, path: Path) -> str:
    if not isinstance(argument, (ast.Constant, nodes.Const)):
        raise ValueError(f"{path}:{argument.lineno}: {function} takes a literal, or its text cannot be found")
    return argument.value if function != "counted" else f"{{count}} {argument.value}s"


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))
    from spatial_hedonic_plugin.language import catalogue

    code, *paths = sys.argv[1:]
    lacking = [text for text in texts([Path(path) for path in paths] or SOURCES) if text not in catalogue(code)]
    print(json.dumps(dict.fromkeys(lacking, ""), ensure_ascii=False, indent=1))
