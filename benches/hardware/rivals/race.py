#!/usr/bin/env python3
"""Race one rival over the cases that `lsbs bench --export DIR` wrote.

usage: python3 benches/hardware/rivals/race.py --list
       python3 benches/hardware/rivals/race.py RIVAL DIR
It prints one JSON object per case. Without a GPU, Triton's rivals need TRITON_INTERPRET=1.
"""

import argparse
import importlib
import json
import sys
import traceback
from pathlib import Path

from outcome import Outcome, Unavailable

# The most important first. Modules are imported late, since their packages may be missing.
RIVALS = {
    "triton": "triton_rival.Fused",
    "flash-sinkhorn": "flash_rival.Flash",
    "flash-sinkhorn-tf32": "flash_rival.FlashTf32",
    "torch": "torch_rivals.Eager",
    "torch-sdpa": "torch_rivals.Attention",
    "jax": "jax_rival.Jitted",
    "torch-compile": "torch_rivals.Compiled",
}


def race(name: str, folder: Path) -> Outcome:
    module, _, kind = RIVALS[name].partition(".")
    try:
        from contest import contest

        return contest(getattr(importlib.import_module(module), kind), folder)
    except (ModuleNotFoundError, Unavailable) as reason:
        return Outcome("skipped", note=str(reason))
    except Exception as failure:  # noqa: BLE001 (the other cases must still run)
        traceback.print_exc()
        return Outcome("failed", note=f"{type(failure).__name__}: {failure}"[:500])


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--list", action="store_true")
    parser.add_argument("rival", nargs="?", choices=RIVALS)
    parser.add_argument("cases", nargs="?", type=Path)
    options = parser.parse_args()
    if options.list:
        print(*RIVALS, sep="\n")
        return
    if options.cases is None:
        parser.error("name a rival and a folder of cases")
    folders = sorted(path.parent for path in options.cases.glob("*/case.json"))
    if not folders:
        sys.exit(f"no cases in {options.cases}")
    for folder in folders:
        outcome = vars(race(options.rival, folder))
        print(json.dumps({"rival": options.rival, "job": folder.name, **outcome}), flush=True)


if __name__ == "__main__":
    main()
