from pathlib import Path

from tests.support.interface import interface


def test_the_interface_is_the_listed_one():
    """Add to the list at will. Taking anything from it breaks programs."""
    lines = Path(__file__).with_name("interface.txt").read_text().splitlines()
    listed = {name: set(parts.split()) for name, parts in (line.split(":") for line in lines)}
    assert {name: set(parts) for name, parts in interface().items()} == listed
