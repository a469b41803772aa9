"""Find an LLVM that Dr.Jit can use. With an old one, the first trace aborts the process."""

import os
import re
import site
import subprocess
import sys
from collections.abc import Iterator
from ctypes.util import find_library
from pathlib import Path

VARIABLE = "DRJIT_LIBLLVM_PATH"
OLDEST = 17  # that we have seen compile Mitsuba's kernels; 14 and 15 abort

_SYSTEM_PLACES = (
    "usr/lib/*-linux-gnu/libLLVM*.so*",
    "usr/lib*/libLLVM*.so*",
    "usr/lib*/llvm*/lib*/libLLVM*.so*",
    "opt/homebrew/opt/llvm*/lib/libLLVM.dylib",
    "usr/local/opt/llvm*/lib/libLLVM.dylib",
    "Program Files/LLVM/bin/LLVM-C.dll",
)
# In a child process, since a loaded library cannot be unloaded. LLVM 16 added this call.
_PROBE = """
import ctypes, sys
parts = [ctypes.c_uint() for _ in range(3)]
ctypes.CDLL(sys.argv[1]).LLVMGetVersion(*map(ctypes.byref, parts))
print(parts[0].value)
"""
_INSTALL = (
    f"Install LLVM {OLDEST} or newer (Debian, Ubuntu: apt install libllvm19; macOS: brew install "
    f"llvm; Windows: LLVM's installer), and if it is not found, set {VARIABLE} to its library."
)


def choose_llvm() -> str | None:
    """Point Dr.Jit at a usable library. If there is none, return why and what to do."""
    if chosen := os.environ.get(VARIABLE):
        if major_version(chosen) >= OLDEST:
            return None
        return (
            f"{VARIABLE} is {chosen}, which is missing, broken or older than LLVM {OLDEST}. "
            "Point it at a newer library, or unset it to let raysense choose."
        )
    for library in candidates():
        if major_version(library) >= OLDEST:
            os.environ[VARIABLE] = library
            return None
    return f"Tracing on a CPU needs LLVM, and no usable one was found. {_INSTALL}"


def candidates() -> Iterator[str]:
    """The environment's own library (the LLVM wheel, or conda's) first, then the system's."""
    for prefix in (sys.prefix, site.getuserbase(), Path(__file__).parents[2]):
        yield from _newest_first(Path(prefix).glob("lib/libLLVM*"))
    root = Path(Path(sys.prefix).anchor)
    yield from _newest_first(file for place in _SYSTEM_PLACES for file in root.glob(place))
    yield from filter(None, map(find_library, ("LLVM", "LLVM-C")))


def major_version(library: str) -> int:
    """0 if the library does not load or is too old to tell."""
    probe = subprocess.run([sys.executable, "-ISc", _PROBE, library], capture_output=True)
    return int(probe.stdout) if probe.returncode == 0 else 0


def _newest_first(files: Iterator[Path]) -> list[str]:
    libraries = {str(file.resolve()) for file in files if file.suffix != ".a"}
    return sorted(libraries, key=lambda name: [*map(int, re.findall(r"\d\d", name))], reverse=True)
