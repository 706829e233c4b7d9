#!/usr/bin/env python3
"""Fail if a module imports from a later layer, or if a use of the core names a backend's insides.

usage: python3 .ci/layers.py
It also checks that the library's messages name no flag, and that both front ends spell its remedies.
"""

import re
import sys
from collections.abc import Iterator

from circles import SOURCE, Crate, Name

# A module may import from its own layer and from earlier ones. `docs/design.md` draws this.
LAYERS = [
    ["base"],
    ["model/columns", "model/localization", "model/rules"],
    ["model"],
    ["backend"],
    ["learning"],
    ["sampler"],
    ["dynamics", "field"],
    ["diagnostics"],
    ["tabular/table"],
    ["tabular/series"],
    ["tabular"],
    ["files"],
]
RANK = {tuple(folder.split("/")): rank for rank, layer in enumerate(LAYERS) for folder in layer}

# What the layers above the core may take from the backend and from learning.
OFFERED = {"Backend", "Fallback", "Family", "Method", "builder", "options"}

# Only these files may ask for a feature of the tabular layer.
GATES = ("lib.rs", "files/")


def rank(module: Name) -> int:
    return RANK.get(module[:2], RANK[module[:1]])


def misplaced(crate: Crate) -> Iterator[str]:
    for module, paths in crate.paths.items():
        if not module or module[-1] == "tests":
            continue
        for _, path in paths:
            home, where = crate.home(path), f"{'/'.join(module)} names {'::'.join(path)}"
            if home and rank(home) > rank(module):
                yield f"{where}, from a later layer"
            is_inside = path[0] in ("backend", "learning") and not OFFERED & {path[1], path[-1]}
            if is_inside and rank(module) > rank(("sampler",)):
                yield f"{where}: go through sampler/conditional"


def gated(crate: Crate) -> Iterator[str]:
    for file in crate.files.values():
        name = file.relative_to(SOURCE).as_posix()
        if re.search(r'feature = "(tab|raster)', file.read_text()) and not name.startswith(GATES):
            yield f"{name} asks for a feature of the tabular layer"


def unspelled(crate: Crate) -> Iterator[str]:
    fronts = [SOURCE / "bin/lsbs/console.rs", SOURCE.parent / "python/src/errors.rs"]
    for file in (file for file in crate.files.values() if file.name != "tests.rs"):
        code = re.sub(
            r"^\s*//.*", "", file.read_text().split("#[cfg(test)]\nmod")[0], flags=re.MULTILINE
        )
        if flag := re.search(r'"[^"\n]* (--[a-z]+|`lsbs )', code):
            yield f"{file.relative_to(SOURCE)} names the command line: {flag[0]}"
        for item in re.findall(r"(?:use|with|give|and|or) `([\w:]+)[`(]", code):
            for front in (front for front in fronts if f'("{item}", ' not in front.read_text()):
                yield f"{front.name} does not spell the remedy `{item}`"


if __name__ == "__main__":
    files = [file for file in sorted(SOURCE.glob("**/*.rs")) if SOURCE / "bin" not in file.parents]
    library = Crate(SOURCE / "lib.rs", files)
    if faults := sorted({*misplaced(library), *gated(library), *unspelled(library)}):
        sys.exit("\n".join(faults))
    print("the layers are in order")
