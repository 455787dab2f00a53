"""The Penn Treebank, from Mikolov's simple-examples.tgz.

<unk> becomes <rare>, so that it counts as a word, as in published figures.
"""

from pathlib import Path

from benchmarks.prepare.layout import find, read_utf8, write_lines

# Mikolov's name for each split, and its number of words.
SPLITS = {"train": ("train", 887_521), "dev": ("valid", 70_390), "test": ("test", 78_669)}


def prepare(source: Path, data: Path) -> None:
    texts = {name: read_utf8(find(source, f"ptb.{own}.txt")) for name, (own, _) in SPLITS.items()}
    for name, text in texts.items():
        path = data / "ptb" / f"{name}.txt.xz"
        write_lines(path, text.replace("<unk>", "<rare>").splitlines())
        n_words = len(text.split())
        expected = SPLITS[name][1]
        warning = f". Mikolov's has {expected:,}, so this is another text" * (n_words != expected)
        print(f"{path}: {n_words:,} words{warning}")
