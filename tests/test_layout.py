"""Each layer imports only those below it, and no imports run in a circle."""

import ast
import graphlib
import re

import pytest
from helpers import ROOT

pytestmark = pytest.mark.any_polars
LAYERS = [
    *("support", "geometry", "solver", "transport"),
    *("table", "learn", "map", "batches", "drift", "adapt", "model"),
]


def expand(tree):
    """The paths of a `use` tree."""
    while group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        members = [group[1] + member for member in group[2].split(",") if member]
        tree = tree[: group.start()] + ",".join(members) + tree[group.end() :]
    return tree.split(",")


def rust_imports(folder):
    """For each module, the other modules of its crate that it names."""
    files = {}
    for file in folder.rglob("*.rs"):
        parts = file.relative_to(folder).with_suffix("").parts
        files[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = file
    graph = {}
    for module, file in files.items():
        code = re.sub(r"//.*", "", file.read_text("utf-8"))
        code = re.split(r"^(?:#\[cfg\(\w+\)\]|#\[pymodule\])\nmod \w+ \{", code, flags=re.M)
        # An inline module is part of its file, so its `super` leads nowhere else.
        code = code[0] + "".join(re.sub(r"(?ms)^ +use super::.*?;", "", rest) for rest in code[1:])
        trees = [re.sub(r"\s", "", tree) for tree in re.findall(r"\buse ([^;]+);", code)]
        paths = [path for tree in trees for path in expand(tree)]
        paths += re.findall(r"\b(?:crate|super)(?:::\w+)+", re.sub(r"\buse [^;]+;", "", code))
        graph[module] = {resolve(path.split("::"), module, files) for path in paths}
        graph[module] -= {module, None}
    return graph


def resolve(path, module, files):
    if path[0] not in ("crate", "self", "super") and (*module, path[0]) not in files:
        return None
    for name in path:
        if name in ("crate", "super"):
            module = module[:-1] if name == "super" else ()
        elif (*module, name) in files:
            module = (*module, name)
        elif name != "self":
            break
    return module


def python_imports(folder):
    graph = {}
    for file in folder.glob("*.py"):
        names = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module == folder.name:
                names |= {a.name if a.name.startswith("_") else "__init__" for a in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module.startswith(folder.name):
                names.add(node.module.split(".")[1])
        graph[file.stem] = names
    return graph


@pytest.mark.parametrize(
    "graph",
    [
        rust_imports(ROOT / "crates/gsot/src"),
        rust_imports(ROOT / "src"),
        python_imports(ROOT / "python/polars_gsot"),
    ],
    ids=["crate", "plugin", "python"],
)
def test_no_imports_run_in_a_circle(graph):
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()


def test_each_layer_imports_only_those_before_it():
    graph = rust_imports(ROOT / "crates/gsot/src")
    assert {module[0] for module in graph if module} == set(LAYERS)
    for module in filter(None, graph):
        allowed = LAYERS[: LAYERS.index(module[0]) + 1]
        assert [other for other in graph[module] if not other or other[0] not in allowed] == []


def test_a_circle_is_found(tmp_path):
    (tmp_path / "lib.rs").write_text("mod a;\nmod b;")
    (tmp_path / "a.rs").write_text("use crate::{\n    b::{self, B},\n};")
    (tmp_path / "b.rs").write_text("fn f() { super::a::g() }")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(rust_imports(tmp_path)).prepare()
