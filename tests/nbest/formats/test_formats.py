import gzip
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch import LmadaptError, read_nbest
from lmadapt_torch.transcript.references import read_transcripts
from tests.support.lists import noisy_lists, write_records

LN_10 = math.log(10)
TIMED = "( st: {} et: {} g: -80 a: -10 )"
LATTICE = """VERSION=1.0
lmscale=10 wdpenalty=-5
N=4 L=4
I=0 W=!NULL
I=1 W=a
I=2 W=b
I=3 W=!SENT_END
J=0 S=0 E=1 a=-20 l=-1
J=1 S=0 E=2 a=-10 l=-1
J=2 S=1 E=3 a=0
J=3 S=2 E=3 a=-5
"""
# Each layout: its files, the one to name, and then the ids, texts and scores that it holds.
LAYOUTS = {
    "jsonl": (
        {
            "x.jsonl": '{"id": 7, "hyps": [{"text": "b", "score": -2}, '
            '{"text": " a  c", "score": -1}]}\n'
            '{"id": "e", "hyps": []}'
        },
        "x.jsonl",
        {"7": ["a c", "b"], "e": [""]},
        {"score": [-1, -2, 0]},
    ),
    "espnet": (
        {
            "o/1best_recog/text": "u a b\nv\n",
            "o/1best_recog/score": "v tensor(-3., device='cuda:0')\nu tensor(-1.5)\n",
            "o/10best_recog/text": "u c\n",
            "o/10best_recog/score": "u -9\n",
            "o/2best_recog/text": "u a\n",
            "o/2best_recog/score": "u -2\n",
        },
        "",
        {"u": ["a b", "a", "c"], "v": [""]},
        {"score": [-1.5, -2, -9, -3]},
    ),
    "kaldi": (
        {
            "text": "u-x-2 b\nu-x-1 a \n",
            "ac_cost": "u-x-1 30\nu-x-2 20\n",
            "lm_cost": "u-x-1 1\nu-x-2 4\n",
        },
        "",
        {"u-x": ["a", "b"]},
        {"score": [-4, -6], "am": [-30, -20], "lm": [-1, -4]},
    ),
    "srilm": (
        {"u.score": "-10 -1 2 <s> a -pau- b </s>\n-20 -2 0\n"},
        "",
        {"u": ["a b", ""]},
        {"am": [-10 * LN_10, -20 * LN_10], "lm": [-LN_10, -2 * LN_10]},
    ),
    "srilm 2.0": (
        {
            "u.nbest": f"NBestList2.0\n(-160) a {TIMED.format(0, 0.2)} ah {TIMED.format(0, 0.1)} "
            f"b {TIMED.format(0.3, 0.4)}\n"
        },
        "u.nbest",
        {"u": ["a b"]},
        {"score": [-2.0479], "am": [-2.0479], "lm": [-2.0479]},
    ),
    "moses": (
        {
            "n": "0||| a b  ||| lm: -1 w: 2 ||| -1\n"
            "0 |||  ||| lm: 0 ||| -2\n1 ||| c ||| x ||| -3e0 ||| 0-0\n"
        },
        "n",
        {"0": ["a b", ""], "1": ["c"]},
        {"score": [-1, -2, -3]},
    ),
    "nemo": (
        {"out_width2.tsv": "a b\t-1\n\t-2\nc\t-4\nd\t-3\n"},
        "out_width2.tsv",
        {"0": ["a b", ""], "1": ["d", "c"]},
        {"score": [-1, -2, -3, -4]},
    ),
    "slf": (
        {"u.lat": LATTICE},
        "",
        {"u": ["b", "a"]},
        {"score": [-3, -3.5], "am": [-15, -20], "lm": [-1, -1]},
    ),
}


def write(folder, files, encode=str.encode):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(encode(text))


def texts_of(lists):
    texts, ends = lists.texts.to_pylist(), lists.offsets
    return {key: texts[ends[n] : ends[n + 1]] for n, key in enumerate(lists.ids.to_pylist())}


@pytest.mark.parametrize(
    "encode", [str.encode, lambda text: text.replace("\n", " \r\n").encode("utf-16")]
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_told_and_read(tmp_path, layout, encode):
    files, name, texts, scores = LAYOUTS[layout]
    write(tmp_path, files, encode)
    lists = read_nbest(tmp_path / name)
    assert texts_of(lists) == texts
    for key, values in scores.items():
        assert lists.scores[key].tolist() == pytest.approx(values, abs=1e-4)


@pytest.mark.parametrize(
    ("layout", "old", "new", "message"),
    [
        ("jsonl", "-2", "NaN", r"x.jsonl: .* '7' has the score nan"),
        ("jsonl", '"e"', '"7"', r"x.jsonl: the id '7' is repeated"),
        ("jsonl", ', "score": -2', "", r"x.jsonl: .* '7' has no \"score\""),
        ("jsonl", "[]", "3", r"x.jsonl, line 2"),
        ("espnet", "u -9", "w -9", r"10best_recog/text, line 1: 'u' has no score"),
        ("espnet", "u c", "u c\nu d", r"line 2: the id 'u' is repeated"),
        ("kaldi", "u-x-2 4", "u-x-2 nan", r"'u-x' has the lm nan"),
        ("kaldi", "u-x-1 30", "u-x-2 30", r"ac_cost, line 2: the id 'u-x-2' is repeated"),
        ("srilm", "-20 -2", "-20 x", r"u.score, line 2: expected"),
        ("moses", "0-0\n", "0-0\n0 ||| d ||| x ||| 1", r"line 4: the id '0' is repeated"),
        ("nemo", "d\t-3\n", "", r"3 lines do not make lists of 2"),
        ("nemo", "a b\t-1", "# a b\t-1,5", r"tsv, line 1: expected"),
        ("slf", "J=3 S=2 E=3 a=-5\n", "", r"u.lat: .* cut short"),
        ("slf", "S=2 E=3", "S=2 E=2", r"u.lat: the lattice has a cycle"),
        ("slf", "S=2 E=3", "S=2 E=9", r"u.lat, line 11: E= must name a node"),
    ],
)
def test_a_fault_is_named(tmp_path, layout, old, new, message):
    files, name, *_ = LAYOUTS[layout]
    write(tmp_path, {key: text.replace(old, new) for key, text in files.items()})
    with pytest.raises(LmadaptError, match=message):
        read_nbest(tmp_path / name)


links = st.tuples(
    st.integers(0, 4), st.integers(1, 3), st.sampled_from(["a", "b", "!NULL"]), st.integers(-99, 0)
)


@given(st.lists(links, max_size=9), st.integers(1, 6))
def test_the_best_paths_of_a_lattice_match_enumeration(tmp_path_factory, drawn, count):
    arcs = [(start, min(5, start + step), word, score) for start, step, word, score in drawn]
    arcs += [(node, node + 1, "c", -50) for node in range(5)]
    lines = [f"N=6 L={len(arcs)}", *(f"I={node}" for node in range(6))]
    lines += ["J={} S={} E={} W={} a={}".format(n, *arc) for n, arc in enumerate(arcs)]
    path = tmp_path_factory.getbasetemp() / "drawn.slf"
    path.write_text("\n".join(lines))

    def paths(node):
        if node == 5:
            return [(0, [])]
        return [
            (score + rest, [word, *words])
            for start, end, word, score in arcs
            if start == node
            for rest, words in paths(end)
        ]

    best = {" ".join(w for w in words if w != "!NULL"): score for score, words in sorted(paths(0))}
    lists = read_nbest(path, list_size=count)
    texts = lists.texts.to_pylist()
    assert len(set(texts)) == len(texts)
    assert lists.scores["score"].tolist() == [best[text] for text in texts]
    assert lists.scores["score"].tolist() == sorted(best.values(), reverse=True)[:count]


def test_references_and_documents_are_joined_by_id(tmp_path):
    records = [{"id": key, "hyps": []} for key in ("s1-a", "s2-b")]
    write(
        tmp_path,
        {
            "text": "s2-b\ns1-a x  y\nmore z",
            "r": ";; note\nx y (s1-a)\n(s2-b)",
            "map": "s1-a p\ns2-b q",
        },
    )
    for name in ("text", "r"):
        assert read_nbest(records, references=tmp_path / name).refs.to_pylist() == ["x y", ""]
    assert read_nbest(records, doc_map=tmp_path / "map").docs.to_pylist() == ["p", "q"]
    assert read_nbest(records, doc_pattern=r"(.*)-").docs.to_pylist() == ["s1", "s2"]
    with pytest.raises(LmadaptError, match="text lacks the id 's3'"):
        read_nbest([{"id": "s3", "hyps": []}], references=tmp_path / "text")


@pytest.mark.parametrize("name", ["out.jsonl.gz", "text", "out.trn"])
def test_what_is_written_reads_back(tmp_path, name):
    lists = read_nbest(
        write_records(
            tmp_path / "in.jsonl", [*noisy_lists(2, 0), {"id": "e", "ref": "", "hyps": []}]
        )
    )
    lists.save(tmp_path / name)
    found = read_transcripts(tmp_path / name)
    assert (found.ids, found.texts) == (lists.ids, lists.best)
    if "jsonl" in name:
        again = read_nbest(tmp_path / name)
        assert (texts_of(again), again.refs, again.docs) == (
            texts_of(lists),
            lists.refs,
            lists.docs,
        )
        assert again.scores["score"].tolist() == lists.scores["score"].tolist()


def test_files_that_other_tools_wrote(shared):
    folder = shared / "formats"
    espnet = read_nbest(folder / "espnet", references=folder / "espnet/ref_text")
    assert (len(espnet), len(espnet.texts), espnet.scores["score"][0]) == (30, 300, -4.0636)
    for path in (folder / "moses").iterdir():
        assert len(read_nbest(path).texts) == len(path.read_text().splitlines())
    for path in (folder / "nemo").iterdir():
        with pytest.raises(LmadaptError, match=f"{path.name}: .* '0' has the score nan"):
            read_nbest(path)
    for path in (folder / "srilm_nbest").glob("*.gz"):
        lists = read_nbest(path, references=folder / "srilm_nbest/all.refs")
        assert len(lists.texts) == gzip.decompress(path.read_bytes()).count(b"\n") - (
            "nbest2" in path.name
        )
        assert set(lists.best[0].as_py().split()) & set(lists.refs[0].as_py().split())
    lattices = read_nbest(folder / "slf", list_size=5)
    assert len(lattices) == 4 and "!" not in "".join(lattices.texts.to_pylist())
    with pytest.raises(LmadaptError, match="a file named text"):
        read_nbest(folder / "kaldi")
