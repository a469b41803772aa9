"""A Mitsuba scene's XML with its includes and defaults resolved, and the files that it names."""

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from raysense._base.errors import InputError, warn
from raysense._io.text import as_utf8, read_xml
from raysense._maths.geometry import Array

_MOST_INCLUDES = 1000  # so that files which include each other many times over end
_VALUES = ("transform", "string", "float", "integer", "boolean", "point", "vector")
_DEEPEST = 24  # elements within each other in one file, so that the stack holds all files'


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.missing: dict[str, None] = {}
        self._searched = [path.parent]  # as by Mitsuba: the latest <path> first
        self._included: list[Path] = []
        self._home: dict[Element, Path] = {}  # the folder of the file that holds each element
        self._defaults: dict[str, str] = {}
        self.nodes = self._read(path, ())
        self._by_id = {
            inner.get("id"): inner
            for node in self.nodes
            for inner in node.iter()
            if inner.tag in ("bsdf", "shape")
        }
        for alias in (inner for node in self.nodes for inner in node.iter("alias")):
            if alias.get("id") in self._by_id:
                self._by_id[alias.get("as")] = self._by_id[alias.get("id")]

    def children(self, node: Element, tag: str) -> list[Element]:
        """The elements with this tag that `node` holds, or else refers to."""
        targets = (self._by_id.get(ref.get("id", "")) for ref in node.findall("ref"))
        return node.findall(tag) or [one for one in targets if one is not None and one.tag == tag]

    def find(self, filename: str, node: Element) -> Path | None:
        """A file beside the scene, never in the working directory; else note it as missing."""
        parts = [part for part in filename.replace("\\", "/").split("/") if part]
        if re.match(r"[/\\]|[A-Za-z]:", filename):
            # An absolute path from the exporting machine is looked for beside the scene too.
            places = [(Path("/"), parts), *((self.path.parent, parts[-n:]) for n in (2, 1))]
        else:
            folders = [*self._searched, self._home[node], *self._included]
            places = [(folder, parts) for folder in dict.fromkeys(folders)]
        for folder, names in places:
            if file := _descend(folder, names):
                return file
        self.missing[filename] = None
        return None

    def numbers(self, text: str, name: str, counts: tuple[int, ...]) -> Array:
        try:
            values = np.array(text.replace(",", " ").split(), dtype=float)
        except ValueError:
            values = np.zeros(0)
        if len(values) not in counts or not (np.abs(values) < 1e15).all():
            raise self.error(name, f"'{text[:60]}' is not {counts[-1]} number(s). Correct it.")
        return values

    def error(self, name: str, problem: str) -> InputError:
        return InputError(f"{self.path}: '{name}': {problem}")

    def _read(self, path: Path, parents: tuple[Path, ...]) -> list[Element]:
        """A scene's elements. An included file may also be a single element of another kind."""
        is_loop = path.resolve() in map(Path.resolve, parents)
        if is_loop or len(parents) > 16 or len(self._included) > _MOST_INCLUDES:
            raise InputError(f"{path}: its <include> tags loop or nest too deeply. Remove one.")
        root = read_xml(path)
        if root.tag != "scene" and not parents:
            kind = (
                "CityGML; export it as OBJ or glTF"
                if root.tag.endswith("CityModel")
                else "neither a Mitsuba scene nor OSM XML"
            )
            raise InputError(
                f"{path}: the root is <{root.tag}>, not <scene> or <osm>. This is {kind}."
            )
        is_old = bool(re.match(r"[01]\.", root.get("version", "")))
        nodes = list(root) if root.tag == "scene" else [root]
        if root.tag == "scene" and parents and (own := [n for n in nodes if n.tag in _VALUES]):
            warn(
                f"{path}: as Mitsuba does, left out the <{own[0].tag}> of this included <scene>. "
                "Move it into the element that it is meant for."
            )
            nodes = [node for node in nodes if node not in own]
        return list(self._resolved(nodes, (*parents, path), is_old))

    def _resolved(
        self, nodes: list[Element], files: tuple[Path, ...], is_old: bool, depth: int = 0
    ) -> Iterator[Element]:
        """In the order of the text, at any depth. The last of the `files` holds them."""
        if depth > _DEEPEST:
            raise InputError(f"{files[-1]}: its elements nest too deeply. Flatten the scene.")
        folder = files[-1].parent
        for node in nodes:
            self._home[node] = folder
            node.attrib = {key: self._substitute(text) for key, text in node.items()}
            if is_old and node.tag != "default" and "name" in node.attrib:
                node.set("name", re.sub("(?<=[a-z])([A-Z])", r"_\1", node.attrib["name"]).lower())
            if node.tag == "default":
                self._defaults.setdefault(node.get("name", ""), node.get("value", "")[:1000])
            elif node.tag == "path":
                self._searched.insert(0, folder / node.get("value", "").replace("\\", "/"))
            elif node.tag != "include":
                node[:] = list(self._resolved(list(node), files, is_old, depth + 1))
                yield node
            elif file := self.find(node.get("filename", ""), node):
                self._included.append(file.parent)
                yield from self._read(file, files)

    def _substitute(self, text: str) -> str:
        """As in Mitsuba, `$name` may run on into other letters, and the longest name wins."""
        if "$" not in text or not self._defaults:
            return text
        names = "|".join(map(re.escape, sorted(self._defaults, key=len, reverse=True)))
        return re.sub(rf"\$({names})", lambda match: self._defaults[match[1]], text)


def value_of(node: Element, name: str) -> str | None:
    return next((child.get("value") for child in node if child.get("name") == name), None)


def _descend(folder: Path, names: list[str]) -> Path | None:
    """The file at `names`, or the one that Windows or macOS would take for it."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", as_utf8(name)).casefold()

    if os.path.isfile(exact := folder.joinpath(*names)):  # noqa: PTH113 - false for any bad name
        return exact
    for name in names:
        if os.path.exists(folder / name):  # noqa: PTH110
            folder /= name
            continue
        entries = folder.iterdir() if folder.is_dir() else ()
        matches = [entry for entry in entries if folded(entry.name) == folded(name)]
        if len(matches) != 1:
            return None
        folder = matches[0]
    return folder if folder.is_file() else None
