"""The scenes, priors and pipelines that ship with raysense."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them inside the package; a checkout, beside it.
_ROOT = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent

SCENES = _ROOT / "scenes"
PRIORS = _ROOT / "priors"
PIPELINES = _ROOT / "pipelines"


def scenarios() -> dict[str, Path]:
    return {file.parent.name: file for file in sorted(SCENES.glob("*/scenario.toml"))}
