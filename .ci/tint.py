#!/usr/bin/env python3
"""Fail unless Tint, the WGSL compiler in Chromium, accepts every shader in a folder.

usage: python3 .ci/tint.py FOLDER      needs: chromium
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

PATIENCE = 300

PAGE = """<script type="module">
const faults = [];
try {
    const device = await (await navigator.gpu.requestAdapter()).requestDevice();
    for (const [name, code] of Object.entries(await (await fetch("/shaders")).json())) {
        const {messages} = await device.createShaderModule({code}).getCompilationInfo();
        for (const {type, lineNum, message} of messages) {
            if (type === "error") faults.push(`${name}:${lineNum}: ${message}`);
        }
    }
} catch (error) {
    faults.push(`no WebGPU: ${error}`);
}
await fetch("/", {method: "POST", body: JSON.stringify(faults)});
</script>"""

# Tint must refuse this one, or it has not been asked at all.
CANARY = "canary.wgsl"


def ask_tint(shaders: dict[str, str]) -> list[str]:
    answers: list[list[str]] = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.end_headers()
            self.wfile.write((json.dumps(shaders) if self.path == "/shaders" else PAGE).encode())

        def do_POST(self) -> None:
            answers.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_: object, **__: object) -> None:
            pass

    class Server(HTTPServer):
        timeout = PATIENCE

        def handle_timeout(self) -> None:
            answers.append(["Chromium did not answer"])

    with (
        Server(("127.0.0.1", 0), Handler) as server,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
    ):
        flags = ["--headless", "--enable-unsafe-webgpu", "--use-webgpu-adapter=swiftshader"]
        flags += ["--disable-background-networking", "--disable-component-update", "--no-first-run"]
        flags += ["--disable-quic", "--disable-sync"]
        flags += [
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            f"--user-data-dir={profile}",
        ]
        # Chromium does not start as root with its sandbox on.
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command = [
            shutil.which("chromium") or "chromium",
            *flags,
            f"http://127.0.0.1:{server.server_port}/",
        ]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as browser:
            while not answers:
                server.handle_request()
            browser.terminate()
    return answers[0]


if __name__ == "__main__":
    sources = {path.name: path.read_text() for path in sorted(Path(sys.argv[1]).glob("*.wgsl"))}
    found = ask_tint(sources | {CANARY: "fn f() -> u32 { return 0.5; }"})
    faults = [fault for fault in found if not fault.startswith(CANARY)]
    if faults or not found or not sources:
        sys.exit("\n".join(faults) or "Tint was given nothing, or refused nothing")
    print(f"Tint accepts all {len(sources)} shaders")
