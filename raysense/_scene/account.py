"""What became of everything in a scene's file: used, adjusted, or left out, and why."""

from raysense._base.errors import listing, warn

_NAMED = 5  # examples in a line


class Account:
    """Lines for `scene show` and `scene build`. Those that could change a path are warnings too."""

    def __init__(self, origin: object) -> None:
        self.origin = origin
        self._lines: list[str] = []
        self._tallies: dict[tuple[str, bool], tuple[int, dict[str, None]]] = {}

    def say(self, line: str) -> None:
        self._lines.append(line)

    def warn(self, line: str) -> None:
        self.say(line)
        warn(f"{self.origin}: {line}")

    def tally(self, template: str, name: str = "", count: int = 1, quiet: bool = False) -> None:
        """Count one more case for a line such as "left out {} way(s)", which `close` writes."""
        if count:
            total, names = self._tallies.get((template, quiet), (0, {}))
            names[name] = None
            self._tallies[template, quiet] = total + count, names

    def close(self) -> None:
        tallies, self._tallies = self._tallies, {}
        for (template, quiet), (total, names) in tallies.items():
            examples = listing(filter(None, names), _NAMED)
            line = template.replace("{}", f"{total:,}") + (f": {examples}." if examples else ".")
            (self.say if quiet else self.warn)(line)

    @property
    def lines(self) -> tuple[str, ...]:
        self.close()
        return tuple(self._lines)
