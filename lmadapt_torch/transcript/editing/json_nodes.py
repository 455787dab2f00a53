"""JSON with the place of each value, which the standard parser does not give."""

import json
import re
from dataclasses import dataclass, field

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}\[\]]|[^\s,:{}\[\]"\ufeff]+')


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

    @property
    def number(self) -> float | None:
        is_number = self.source[self.start] in "-0123456789" and self.source[self.end - 1].isdigit()
        return float(self.written) if is_number else None

    def get(self, *path: str | int) -> "Node | None":
        """The value under these keys and indices, one within the other."""
        if not path:
            return self
        step = path[0]
        if isinstance(step, int):
            found = self.items[step : step + 1]
        else:
            pairs = zip(self.children[::2], self.children[1::2], strict=False)
            is_object = self.source[self.start] == "{"
            found = [value for key, value in pairs if is_object and key.written[1:-1] == step]
        return found[-1].get(*path[1:]) if found else None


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
