"""Which files raysense may replace: those that the user named, and those that it wrote itself.

A manifest lists the files that were written with it, under `files`, each with a digest. Older
manifests have no such list, and stand for whatever their command wrote.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

from raysense._base import limits
from raysense._base.errors import InputError, listing, warn
from raysense._io.output import MAKER, require_writable

Files: TypeAlias = dict[str, str | None]
"""By name, a file's digest; None if whatever stands under that name is ours."""

_SAMPLE = 2**20  # bytes from each end of a file
_SIGNATURES = {  # of what is written without a manifest
    ".csv": rb"\Ascan,(path,zenith_deg,azimuth_deg,delay_s|x_m,y_m,z_m,x_se_m)",
    ".png": rb"Software\0"
    + MAKER.encode()
    + rb"|IHDR\0\0\x0b\xb8\0\0\x08\x8e.*Software\0Matplotlib",  # or an older plan
    ".xml": rb'\A<scene version="2.1.0">\s*<bsdf [^>]*id="material-0">.*"meshes-[0-9a-f]{8}/',
}


def sidecar(file: Path) -> Path:
    """Where the manifest of a single file goes."""
    return file.with_name(f"{file.name}.manifest.json")


def digests(files: Iterable[Path]) -> Files:
    return {file.name: _digest(file) for file in files}


def read_manifest(path: Path) -> dict[str, Any] | None:
    """None if there is none, or it is not ours."""
    try:
        record = json.loads(path.read_bytes()) if path.stat().st_size < limits.MARKUP_BYTES else {}
        return record if "raysense" in record["versions"] and record["format_version"] else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def files_beside(file: Path) -> Files:
    """What was written with `file`, by its sidecar."""
    if (record := read_manifest(sidecar(file))) is None:
        return {}
    older = [
        file.name,
        *([file.with_suffix(".png").name] if record.get("command") == "priors" else []),
    ]
    return dict(record.get("files") or dict.fromkeys(older)) | {sidecar(file).name: None}


def is_unchanged(file: Path, record: Mapping[str, Any]) -> bool:
    """Whether a file is still the one that a manifest recorded."""
    return file.is_file() and record.get("files", {}).get(file.name) in (None, _digest(file))


def require_ours(files: Iterable[Path], recorded: Mapping[str, str | None]) -> None:
    """Refuse, before any work, to write over someone else's files."""
    files = list(files)
    if foreign := [f for f in files if f.exists() and f.name not in recorded and not _is_signed(f)]:
        raise InputError(
            f"{listing(map(str, foreign), 8)}: raysense did not write this, and will not replace "
            "it. Move it away, or name another output with -o."
        )
    for file in files:
        require_writable(file)


def rescue_edits(files: Iterable[Path], recorded: Mapping[str, str | None]) -> None:
    """Move aside those of our files that have been changed since, before they are written again."""
    for file in files:
        if file.is_file() and recorded.get(file.name) not in (None, _digest(file)):
            spares = (file.with_stem(f"{file.stem}.edited{n or ''}") for n in count())
            kept = file.rename(next(spare for spare in spares if not spare.exists()))
            warn(f"{file}: it was changed since raysense wrote it, so it is kept as {kept.name}.")


def _is_signed(file: Path) -> bool:
    if not file.is_file() or file.suffix not in _SIGNATURES:
        return False
    with file.open("rb") as stream:
        return bool(re.search(_SIGNATURES[file.suffix], stream.read(_SAMPLE), re.DOTALL))


def _digest(file: Path) -> str:
    size = file.stat().st_size
    with file.open("rb") as stream:
        digest = hashlib.sha256(str(size).encode() + stream.read(_SAMPLE))
        stream.seek(max(size - _SAMPLE, 0))
        digest.update(stream.read())
    return digest.hexdigest()[:16]
