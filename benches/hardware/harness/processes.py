"""Runs each step in processes of its own, so that one that fails or hangs stops no other."""

import contextlib
import json
import os
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

BUNDLE = Path(__file__).resolve().parent.parent
LSBS = BUNDLE / "bin/lsbs"

# A process that is stuck in a driver may not even die.
SECONDS_TO_DIE = 2


@dataclass
class Ending:
    """How a process ended. Its code is None if it ran out of time."""

    code: int | None
    output: str
    errors: str

    @property
    def fault(self) -> str:
        if self.code is None:
            return "it ran out of time"
        last = (self.errors.strip() or self.output.strip()).splitlines()[-1:]
        return "".join(last)[:200] or f"it exited with {self.code}"


class Failed(Exception):
    """A step cannot go on."""


@dataclass
class Runner:
    environment: dict[str, str]
    scratch: Path
    log: TextIO
    # For the present step, by time.monotonic.
    deadline: float = float("inf")

    def run(self, *command: str | Path) -> Ending:
        # Files and not pipes, which a child that outlives its parent would hold open.
        streams = [self.scratch / name for name in ("output", "errors")]
        with streams[0].open("w") as output, streams[1].open("w") as errors:
            process = subprocess.Popen(
                command,
                cwd=BUNDLE,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                start_new_session=True,
            )
        try:
            code: int | None = process.wait(max(0, min(self.deadline - time.monotonic(), 1e6)))
        except subprocess.TimeoutExpired:
            code = None
        finally:
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGKILL)
                process.wait(SECONDS_TO_DIE)
        ending = Ending(code, *(path.read_text(errors="replace") for path in streams))
        print(
            "$", *command, f"\n{ending.output}{ending.errors}[{code}]\n", file=self.log, flush=True
        )
        return ending

    def require(self, *command: str | Path) -> str:
        """The output of a command that has to succeed."""
        ending = self.run(*command)
        if ending.code != 0:
            raise Failed(ending.fault)
        return ending.output

    def bench(self, *flags: str | Path) -> dict[str, Any]:
        """The figures of `lsbs bench`, which it also prints when a check fails."""
        ending = self.run(LSBS, "bench", "--backend", "gpu", "--json", "--quiet", *flags)
        if not ending.output:
            raise Failed(ending.fault)
        return dict(json.loads(ending.output))
