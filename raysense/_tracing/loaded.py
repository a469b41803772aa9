"""The site that this process has in Sionna. Use it only inside `backend.tracer`."""

from functools import cached_property
from typing import TYPE_CHECKING

from raysense._scene.site import Site

if TYPE_CHECKING:
    from raysense._tracing.exact import Mirrors


class Loaded:
    def __init__(self, site: Site) -> None:
        from raysense._tracing.sionna_scene import SionnaScene

        self.site = site
        self.world: SionnaScene = SionnaScene(site.mesh, site.receiver, site.carrier)

    @cached_property
    def mirrors(self) -> "Mirrors":
        from raysense._tracing.exact import Mirrors

        site = self.site
        return Mirrors(self.world, site.mesh, site.walls, site.receiver, site.mounts)


_loaded: dict[str, Loaded] = {}


def load(site: Site) -> Loaded:
    """Each process keeps the last site that it traced."""
    if site.digest not in _loaded:
        _loaded.clear()
        _loaded[site.digest] = Loaded(site)
    return _loaded[site.digest]
