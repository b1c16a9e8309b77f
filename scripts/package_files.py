"""Writes the two files that the built package carries: its README, and its dependencies' notices.

Run it with `python scripts/package_files.py [--repository URL REF]`. A package index cannot follow
relative links, so they lead to that GitHub repository, or without one become plain paths.
"""

import argparse
import json
import re
import subprocess
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELATIVE_LINK = re.compile(r"(!?)\[([^\]]*)\]\((?!https://)([^)]+)\)")
LEGAL_FILE = re.compile(r"(un)?licen[cs]e|notice|copying|copyright", re.I)


def readme(repository: tuple[str, str] | None) -> str:
    def link(found: re.Match[str]) -> str:
        mark, text, path = found.groups()
        if repository is None:
            return f"{text} (`{path}`)"
        url, ref = repository
        return f"{mark}[{text}]({url}/{'raw' if mark else 'blob'}/{ref}/{path})"

    return RELATIVE_LINK.sub(link, (ROOT / "README.md").read_text("utf-8"))


def cargo(command: str) -> str:
    return subprocess.check_output(
        ["cargo", *command.split(), "--locked"], cwd=ROOT, encoding="utf-8"
    )


def notices() -> str:
    """Of the crates that are linked in on any platform. A text that several share stands once."""
    tree = cargo("tree --edges normal,no-proc-macro --target all --prefix none --color never")
    linked = {" ".join(line.split()[:2]) for line in tree.splitlines()}
    crates, texts, holders = [], {}, defaultdict(list)
    for package in json.loads(cargo("metadata --format-version 1"))["packages"]:
        name = f"{package['name']} v{package['version']}"
        if name in linked and package["source"]:
            authors = ", ".join(re.sub(r" *<.*>", "", author) for author in package["authors"])
            crates.append(f"{name}: {package['license']}" + f"; by {authors}" * bool(authors))
            for file in sorted(Path(package["manifest_path"]).parent.iterdir()):
                if file.is_file() and LEGAL_FILE.match(file.name):
                    text = "\n".join(map(str.strip, file.read_text("utf-8").strip().splitlines()))
                    holders[texts.setdefault("".join(text.split()), text)].append(name)
    parts = ["polars-gsot's native module contains these Rust crates.\n\n" + "\n".join(crates)]
    parts += [f"From {', '.join(names)}:\n\n{text}" for text, names in holders.items()]
    return f"\n\n{'=' * 80}\n".join(parts) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repository", nargs=2, metavar=("URL", "REF"))
    repository = parser.parse_args().repository
    (ROOT / "packaging/README.md").write_text(readme(repository), "utf-8")
    (ROOT / "packaging/NOTICES.txt").write_text(notices(), "utf-8")
    if repository:
        url, ref = repository
        urls = {"Repository": url, "Documentation": f"{url}/blob/{ref}/docs/index.md"}
        urls["Changelog"] = f"{url}/blob/{ref}/CHANGELOG.md"
        heading, project = "[project.urls]\n", ROOT / "pyproject.toml"
        entries = "".join(f'{name} = "{url}"\n' for name, url in urls.items())
        project.write_text(project.read_text("utf-8").replace(heading, heading + entries), "utf-8")


if __name__ == "__main__":
    main()
