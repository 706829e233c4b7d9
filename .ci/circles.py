#!/usr/bin/env python3
"""Fail if any files under src import each other, directly or around a circle.

usage: python3 .ci/circles.py
A path counts as an import of the file that defines what it names, through any re-exports.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "src"

Name = tuple[str, ...]


def expand(tree: str) -> Iterator[Name]:
    """The paths in a `use` tree such as `a::{b, c::{d, e}}`."""
    while match := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        members = (match[1] + member.strip() for member in match[2].split(",") if member.strip())
        tree = tree[: match.start()] + ",".join(members) + tree[match.end() :]
    for path in tree.split(","):
        first, *rest = path.strip().split("::")
        yield (first, *(part for part in rest if part != "self"))


class Crate:
    def __init__(self, root: Path, files: list[Path]) -> None:
        def name(file: Path) -> Name:
            parts = file.relative_to(root.parent).with_suffix("").parts
            return () if file == root else tuple(part for part in parts if part != "mod")

        self.files = {name(file): file for file in files}
        self.paths = {module: list(self.read(module)) for module in self.files}

    def read(self, module: Name) -> Iterator[tuple[str, Name]]:
        """Each path within the crate that a module names, with what it calls it."""
        text = re.split(r"#\[cfg\(test\)\]\n.*mod tests", self.files[module].read_text())[0]
        code = re.sub(r"//.*", "", text)
        used = [path for tree in re.findall(r"\buse ([^;]+);", code) for path in expand(tree)]
        inline = re.findall(r"\b\w+(?:::\w+)+", re.sub(r"\buse [^;]+;|pub\(in [^)]+\)", "", code))
        for first, *rest in used + [tuple(path.split("::")) for path in inline]:
            starts = {"crate": (), "self": module, "super": module[:-1]}
            start = starts.get(first, (*module, first))
            while rest[:1] == ["super"]:
                start, rest = start[:-1], rest[1:]
            if rest and start in self.files:
                original, _, alias = rest[-1].partition(" as ")
                yield alias or original, (*start, *rest[:-1], original)

    def home(self, path: Name) -> Name:
        """The module that defines what a path names."""
        module = next(path[:end] for end in range(len(path), -1, -1) if path[:end] in self.files)
        item = path[len(module) : len(module) + 1]
        text = self.files[module].read_text()
        if item and f"mod {item[0]};" in text:
            return (*module, *item)
        is_defined = item and re.search(rf"\b(struct|enum|fn|const|type|trait) {item[0]}\b", text)
        sources = (source for alias, source in self.paths[module] if (alias,) == item)
        source = next((other for other in sources if other[:-1] != module), None)
        return self.home(source) if source and not is_defined else module

    def circle(self) -> list[Path]:
        graph = {
            module: {self.home(path) for _, path in paths} - {module}
            for module, paths in self.paths.items()
        }
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            return [self.files[module] for module in error.args[1]]
        return []


if __name__ == "__main__":
    binary = sorted(SOURCE.glob("bin/**/*.rs"))
    library = [file for file in sorted(SOURCE.glob("**/*.rs")) if file not in binary]
    for crate in (Crate(SOURCE / "lib.rs", library), Crate(SOURCE / "bin/lsbs/main.rs", binary)):
        if files := crate.circle():
            sys.exit(
                "a circle of imports: " + " <- ".join(str(f.relative_to(SOURCE)) for f in files)
            )
    print("no files import each other")
