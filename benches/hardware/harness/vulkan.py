"""Gets wgpu to the machine's Vulkan driver, where that has no loader or is not registered."""

import ctypes
import json
import time
from pathlib import Path

from processes import BUNDLE, LSBS, Runner

# Where container platforms mount NVIDIA's driver.
MOUNT = Path("/usr/local/nvidia")

SECONDS_PER_TRY = 10


def is_installed(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def supply_libraries(runner: Runner) -> None:
    """Adds the bundle's copy of each library that the machine lacks."""
    folder = runner.scratch / "lib"
    folder.mkdir()
    for library in BUNDLE.glob("lib/*"):
        if not is_installed(library.name):
            (folder / library.name).symlink_to(library)
    paths = [runner.environment.get("LD_LIBRARY_PATH"), folder, MOUNT / "lib64"]
    runner.environment["LD_LIBRARY_PATH"] = ":".join(str(path) for path in paths if path)


def registrations(scratch: Path) -> list[dict[str, str]]:
    """Settings that may find the driver, the least intrusive first."""
    mounted = {
        "VK_DRIVER_FILES": MOUNT / "share/vulkan/icd.d/nvidia_icd.json",
        "__EGL_VENDOR_LIBRARY_FILENAMES": MOUNT / "share/glvnd/egl_vendor.d/10_nvidia.json",
    }
    manifest = scratch / "nvidia.json"
    driver = {"library_path": "libEGL_nvidia.so.0", "api_version": "1.3.0"}
    manifest.write_text(json.dumps({"file_format_version": "1.0.0", "ICD": driver}))
    return [
        {},
        {name: str(path) for name, path in mounted.items()},
        {name: str(manifest) for name in mounted},
    ]


def find_adapter(runner: Runner) -> str | None:
    """Leaves the settings in the runner's environment. It prefers hardware to a software adapter."""
    supply_libraries(runner)
    usual, software = runner.environment, None
    for settings in registrations(runner.scratch):
        runner.environment, runner.deadline = usual | settings, time.monotonic() + SECONDS_PER_TRY
        names = runner.run(LSBS, "devices").output.splitlines()
        name = next((name for name in names if name.startswith("gpu")), None)
        if name and "software" not in name and "Vulkan" in name:
            return name
        software = software if settings else name
    runner.environment = usual
    return software
