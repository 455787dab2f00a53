"""JSON with the place of each value, which the standard parser does not give."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}\[\]]|[^\s,:{}\[\]"\ufeff]+')

_NUMBER = re.compile(r'"?(-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)"?')


@dataclass
class Node:
    source: str = field(repr=False)
    start: int  # characters
    end: int
    children: list["Node"] = field(default_factory=list)  # of an object, keys and values in turn

    @property
    def written(self) -> str:
        return self.source[self.start : self.end]

    @property
    def is_string(self) -> bool:
        return self.source[self.start] == '"'

    @property
    def items(self) -> list["Node"]:
        """The items of an array; and none of anything else."""
        return self.children if self.source[self.start] == "[" else []

    @cached_property
    def members(self) -> dict[str, "Node"]:
        """The values of an object, by key; and none of anything else."""
        children = self.children if self.source[self.start] == "{" else []
        pairs = zip(children[::2], children[1::2], strict=True)
        return {key.written[1:-1]: value for key, value in pairs}

    @property
    def number(self) -> float | None:
        """Its value, if it is a number. AWS writes those between quotes."""
        found = _NUMBER.fullmatch(self.source, self.start, self.end)
        return float(found[1]) if found else None

    def walk(self) -> Iterator["Node"]:
        """Yields itself, and all that it holds."""
        yield self
        for child in self.children:
            yield from child.walk()

    def get(self, *path: str | int) -> "Node | None":
        """The value under these keys and indices, one within the other."""
        if not path:
            return self
        step = path[0]
        if isinstance(step, int):
            found = self.items[step] if step < len(self.items) else None
        else:
            found = self.members.get(step)
        return found and found.get(*path[1:])

    def at(self, *path: str | int) -> list["Node"]:
        """The items of the array under these keys and indices, if there is one."""
        return found.items if (found := self.get(*path)) else []


def parsed(source: str) -> Node:
    """It raises ValueError, as `json.loads` does."""
    json.loads(source.removeprefix("\ufeff"))
    open_nodes = [Node(source, 0, 0)]
    for token in _TOKEN.finditer(source):
        if token[0] in ("]", "}"):
            open_nodes.pop().end = token.end()
            continue
        node = Node(source, *token.span())
        open_nodes[-1].children.append(node)
        if token[0] in ("[", "{"):
            open_nodes.append(node)
    return open_nodes[0].children[0]
