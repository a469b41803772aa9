"""Single output files, with the manifest and the plot that go beside them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from raysense._experiments.manifest import manifest
from raysense._io.output import write_json
from raysense._io.ownership import digests, files_beside, require_ours, rescue_edits, sidecar


def named_or(file: Path | None, default: str) -> Path:
    """The file that the user named; or the default one, if no one else's file is in its place."""
    if file is None:
        file = Path(default)
        require_ours([file], files_beside(file))
        rescue_edits([file], files_beside(file))
    return file


@contextmanager
def recorded(file: Path, companions: Sequence[Path] = ()) -> Iterator[dict[str, Any]]:
    """Yield a record to fill in while `file` and its `companions` are written, and then save it."""
    earlier = files_beside(file)
    for other in {file.with_suffix(".csv"), file.with_suffix(".parquet")} - {file}:
        earlier = files_beside(other) | earlier  # the same table in another format shares its plot
    require_ours([sidecar(file), *companions], earlier)
    rescue_edits(companions, earlier)
    record: dict[str, Any] = {}
    yield record
    write_json(sidecar(file), manifest(**record, files=digests([file, *companions])))
