import os
import platform
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from raysense._parallel.fingerprint import package_versions

PERFORMANCE = (
    "waits",
    "profiles",
    "job",
    "tracing",
    "bounces",
    "estimators",
    "growth",
    "tracking",
    "planning",
)

print(f"{platform.platform()}, {os.cpu_count()} cores; {package_versions()}")
for part in sys.argv[1:] or PERFORMANCE:
    with tempfile.TemporaryDirectory() as folder:
        import_module(f"benchmarks.{part}").run(Path(folder))
