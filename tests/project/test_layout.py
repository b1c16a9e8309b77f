"""Each folder imports only those above it, no imports run in a circle, and `ls` stays short."""

import ast
import graphlib
import re
import subprocess
from collections import defaultdict
from pathlib import PurePosixPath

import pytest
from helpers import ROOT

pytestmark = pytest.mark.any_polars
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text("utf-8")


def layers(heading):
    """The names in the first column of the table under a heading, from the top."""
    table = re.search(r"(?m)(^\|.*\n)+", ARCHITECTURE.split(f"## {heading}\n")[1])[0]
    cells = " ".join(re.findall(r"(?m)^\| (`.*?) \|", table))
    return re.findall(r"`(\w+)(?:/|\.\w+)`", cells)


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
        # Unit tests are no part of the product, and share their fixtures across modules.
        code = code.split("#[cfg(test)]\nmod tests {")[0]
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
    files = {file.relative_to(folder).with_suffix("").parts: file for file in folder.rglob("*.py")}
    graph = {}
    for module, file in files.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(folder.name):
                home = tuple(node.module.split(".")[1:])
                for name in {alias.name for alias in node.names} - {"_native"}:
                    places = [(*home, name), home, (*home, "__init__")]
                    graph[module].update([place for place in places if place in files][:1])
    return graph


GRAPHS = {
    "The crate": rust_imports(ROOT / "crates/gsot/src"),
    "The plugin": rust_imports(ROOT / "src"),
    "The Python package": python_imports(ROOT / "python/polars_gsot"),
}


@pytest.mark.parametrize("part", GRAPHS)
def test_no_imports_run_in_a_circle(part):
    graph = GRAPHS[part]
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("part", GRAPHS)
def test_the_manual_lists_every_entry_and_each_imports_only_those_above_it(part):
    graph, listed = GRAPHS[part], layers(part)
    assert {module[0] for module in graph if module} == set(listed)
    for module in filter(None, graph):
        allowed = listed[: listed.index(module[0]) + 1]
        below = [other for other in graph[module] if not other or other[0] not in allowed]
        assert below == [], module


def test_no_folder_has_over_twenty_entries():
    listing = subprocess.run(["git", "ls-files"], cwd=ROOT, capture_output=True, text=True)
    if not listing.stdout:
        pytest.skip("this is not a git checkout")
    entries = defaultdict(set)
    for file in map(PurePosixPath, listing.stdout.splitlines()):
        for path in (file, *file.parents[:-1]):
            entries[path.parent] |= set() if path.name.startswith(".") else {path.name}
    assert {folder: len(names) for folder, names in entries.items() if len(names) > 20} == {}


def test_only_the_migrations_know_an_earlier_format():
    files = [*(ROOT / "crates/gsot/src").rglob("*.rs"), *(ROOT / "src").rglob("*.rs")]
    earlier = re.compile(r"(?i)\bformats? [123]\b|\bversion (<|==)")
    knowing = {file.parent.name for file in files if earlier.search(file.read_text("utf-8"))}
    assert knowing == {"migrations"}


def test_a_circle_is_found(tmp_path):
    (tmp_path / "lib.rs").write_text("mod a;\nmod b;")
    (tmp_path / "a.rs").write_text("use crate::{\n    b::{self, B},\n};")
    (tmp_path / "b.rs").write_text("fn f() { super::a::g() }")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(rust_imports(tmp_path)).prepare()
