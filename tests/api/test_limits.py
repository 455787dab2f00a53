"""Each refusal is quick and small. They all run in one process, under caps on memory and time."""

import gzip
import json
import resource
import signal
import sys
from pathlib import Path

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError, load, read_nbest, train
from tests.support.processes import start

SECONDS, BYTES = 20, 700 << 20
UNIGRAMS = "\\1-grams:\n-1 <s>\n-1 </s>\n-1 a\n"
BOMB = gzip.compress(b"a " * (1 << 23)) * 256  # one line of 4 GiB
LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


def with_config(path):
    return train(["a"], config=path)


def converting(path):
    return train(["a"], config="static").convert(["x"], lexicon=path, count=10**9)


CASES = {  # by file: its content, the call, and the message
    "line.txt.gz": (BOMB, train, "line 1: this line is longer than the limit"),
    "line.jsonl.gz": (BOMB, read_nbest, "longer than the limit"),
    "line.csv.gz": (BOMB, train, "longer than the limit"),
    "line.arpa.gz": (BOMB, load, "longer than the limit"),
    "line.yaml.gz": (BOMB, with_config, "longer than the limit"),
    "zeros.txt.gz": (gzip.compress(bytes(1 << 24)) * 256, train, "longer than the limit"),
    "deep.jsonl": (
        '{"text": "a"}\n{"text": ' + "[" * 10**6,
        train,
        "line 2: this JSON nests deeper",
    ),
    "masked.jsonl": (
        '{"text": "'
        + "]" * 999
        + '"}\n{"text": "a", "x": '
        + '["]",' * 200
        + "1"
        + "]" * 200
        + "}",
        train,
        "line 2: this JSON nests deeper",
    ),
    "deep-over-lines.jsonl": (
        '{"text": "a", "x":\n' + '{"a":\n' * 999 + "{}" + "}" * 1000,
        train,
        "not valid JSON",
    ),
    "deep-lists.jsonl": ('{"id": ' + '{"a":' * 10**6, read_nbest, "nests deeper"),
    "deep.yaml": ("order: " + "[" * 10**5, with_config, "nests deeper"),
    "laughs.yaml": (LAUGHS, with_config, "more aliases"),
    "long.yaml": ("# a\n" * 10**6, with_config, "longer than a config's limit"),
    "order.yaml": ("order: 1000000", with_config, "'order' cannot be 1000000"),
    "order.arpa": (
        "\\data\\\n" + "".join(f"\\{n + 1}-grams:\n" for n in range(99)),
        load,
        "above 20",
    ),
    "billion.arpa": ("\\data\\\nngram 1=1000000000\n" + UNIGRAMS, load, "cut short"),
    "ended.arpa": (
        f"\\data\\\nngram 1={10**15}\nngram 2={10**15}\n{UNIGRAMS}\\end\\\n",
        load,
        "read",
    ),
    "long.moses": ("0 ||| a ||| f ||| 0\n" * 100_001, read_nbest, "the limit is 100,000"),
    "size.lat": (
        "N=1 L=0\nI=0\n",
        lambda path: read_nbest(path, list_size=10**9),
        "at most 100,000",
    ),
    "nodes.lat": ("N=1000000000 L=0\nI=0\n", read_nbest, "N= does not count"),
    "lexicon.txt": ("a x\n", converting, "at most 100,000"),
}


def outcomes(folder):
    (folder / "warm.jsonl").write_text('{"text": "a"}')
    lmadapt_torch.train(folder / "warm.jsonl", config="static")  # starts the threads
    size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (size + 4 * BYTES, resource.RLIM_INFINITY))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for name, (content, call, _) in CASES.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        signal.alarm(SECONDS)
        try:
            message = call(folder / name) and "read"
        except LmadaptError as error:
            message = str(error)
        yield name, (message, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) << 10)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_past_a_limit_comes_a_quick_refusal(tmp_path):
    command = [sys.executable, "-m", "tests.api.test_limits", tmp_path]
    process = start(command, {"CUDA_VISIBLE_DEVICES": ""}, cwd=Path(__file__).parents[2])
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    found = json.loads(output)
    for name, (_, _, message) in CASES.items():
        assert message in found[name][0] and found[name][1] < BYTES, (name, found[name])


if __name__ == "__main__":
    print(json.dumps(dict(outcomes(Path(sys.argv[1])))))
