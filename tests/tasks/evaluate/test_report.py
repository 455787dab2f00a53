import math
import re
from html.parser import HTMLParser
from itertools import compress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch import LmadaptError
from lmadapt_torch.tasks.reports import pages
from tests.support.lists import noisy_lists, write_records
from tests.support.speech import LETTERS, noisy_speech
from tests.support.texts import topical_documents


class Page(HTMLParser):
    """The tags, each row's cells, and each word with its gain in bits."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.rows, self.words, self.last = set(), [], [], {}
        self.in_row = False
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.last = dict(attributes)
        if self.last.get("class") == "row":
            self.rows.append([])
            self.in_row = True

    def handle_endtag(self, tag):
        self.last = {}
        self.in_row &= tag not in ("div", "summary")

    def handle_data(self, text):
        if self.in_row and text.strip():
            self.rows[-1].append(text)
        elif self.last.get("title", "").endswith("bits"):
            self.words.append((text, float(self.last["title"].split()[0]), self.last["class"]))


def lines_of(path, label):
    """Each utterance's words on the line with this label, with their marks in brackets."""
    found = re.findall(f'data-text="{label}">(.*?)</div>', path.read_text())
    marked = (re.sub(r'<(\w+) class="(\w*)">(.*?)</\1>', r"\3[\1 \2]", line) for line in found)
    return [line.strip() for line in marked]


def unmarked(lines):
    return [re.sub(r"\[.*?]", "", line) for line in lines]


def test_the_page_has_the_gain_of_each_adapter_document_and_word(model, tmp_path):
    texts = topical_documents(3, seed=3)
    result = model.eval(texts, report=tmp_path / "page.html")
    page, adapters = Page(tmp_path / "page.html"), len(result.adapters)
    assert [row[:3] for row in page.rows[:adapters]] == [
        [name, f"{part.weight:.1%}", f"{part.perplexity_without:.2f}"]
        for name, part in result.adapters.items()
    ]
    for text, row in zip(texts, page.rows[adapters:], strict=True):
        alone = model.eval([text])
        expected = [alone.tokens, alone.static_perplexity, alone.perplexity]
        assert list(map(float, row[1:4])) == pytest.approx(expected, abs=0.011)
    adapted, static = (model.score_words(texts, protocol=p).log_probs for p in (None, "static"))
    words, bits, shades = zip(*page.words, strict=True)
    tokens = [word for text in texts for line in text.splitlines() for word in [*line.split(), "¶"]]
    known = [word == "¶" or word in model.vocabulary for word in tokens]
    assert list(words) == list(compress(tokens, known)) != tokens
    assert bits == pytest.approx(((adapted - static)[known] / math.log(2)).tolist(), abs=0.006)
    assert all(("-" in s) == (b < 0) for b, s in zip(bits, shades, strict=True) if abs(b) > 0.3)


@pytest.mark.parametrize("protocol", ["first-pass", "static"])
def test_the_page_of_rescoring_has_each_documents_errors_and_changes(model, tmp_path, protocol):
    records = noisy_lists(4, seed=5)
    records = records[::2] + records[1::2]  # no document is in one piece
    write_records(tmp_path / "all.jsonl", records)
    result = model.rescore(tmp_path / "all.jsonl", protocol=protocol, report=tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    for row in page.rows[-4:]:
        write_records(tmp_path / "one.jsonl", [r for r in records if r["doc"] == row[0]])
        alone = model.rescore(tmp_path / "one.jsonl", weights=result.weights, protocol=protocol)
        assert row[3:7] == [f"{rate.wer:.1f}%" for rate in alone.error_rates.values()]
    firsts = {r["id"]: max(r["hyps"], key=lambda hyp: hyp["score"])["text"] for r in records}
    changed = [firsts[name] for name, text in result.best.items() if text != firsts[name]]
    assert sorted(unmarked(lines_of(tmp_path / "page.html", "first pass"))) == sorted(changed) != []
    assert sorted(unmarked(lines_of(tmp_path / "page.html", "reference"))) == sorted(
        r["ref"] for r in records
    )
    assert ("not true perplexities" in (tmp_path / "page.html").read_text()) == (
        protocol != "static"
    )
    assert any(bits for _, bits, _ in page.words) == (protocol != "static")


def test_the_users_text_stays_text_and_nothing_is_fetched(model, tmp_path):
    markup = '"><script>alert(1)</script><img/src=x>{{7*7}}'
    records = [{"id": markup, "text": f"a1 {markup}"}, {"id": "blank", "text": ""}]
    write_records(tmp_path / "<u>.jsonl", records)
    model.eval(tmp_path / "<u>.jsonl", report=tmp_path / "eval.html")
    hyps = [{"text": markup, "score": 0}, {"text": "a1", "score": -0.1}]
    write_records(tmp_path / "<u>.jsonl", [{"id": "1", "doc": markup, "hyps": hyps}])
    model.rescore(tmp_path / "<u>.jsonl", report=tmp_path / "rescore.html")
    for path in tmp_path.glob("*.html"):
        page = Page(path)
        assert not page.tags & {"script", "img", "link", "u", "a"}
        assert markup in [row[0] for row in page.rows]
        assert not re.search(r"\bnan\b|url\(|@import", path.read_text())


def test_a_long_text_is_cut_and_says_so(model, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "MAX_TOKENS", 20)
    monkeypatch.setattr(pages, "MAX_DOCUMENTS", 2)
    model.eval(topical_documents(3, seed=3), report=tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    body = text.partition("<details")[2]
    assert body.count(' bits"') + body.count('"new"') == 20
    assert "first 2 of 3 documents" in text
    assert text.count("more tokens") == 2


@given(st.lists(st.integers(0, 2 * pages.MAX_TOKENS // 3), min_size=1, max_size=6))
def test_documents_show_as_much_as_fits(lengths):
    limit = pages.token_limit(np.array(lengths))
    assert sum(min(n, limit) for n in lengths) <= pages.MAX_TOKENS
    assert limit >= max(lengths) or sum(min(n, limit + 1) for n in lengths) > pages.MAX_TOKENS


@pytest.mark.parametrize(("name", "cause"), [(".", "is a folder"), ("file/a/b", "is not a folder")])
def test_a_page_that_cannot_be_written_is_refused_before_the_work(model, tmp_path, name, cause):
    (tmp_path / "file").touch()
    with pytest.raises(LmadaptError, match=cause):
        model.eval(tmp_path / "absent.txt", report=tmp_path / name)


@pytest.mark.parametrize("reference", ["the a1 of b2", "THE A1 OF B2", None])
def test_the_words_that_changed_are_marked_right_or_wrong(model, tmp_path, reference):
    hyps = [{"text": "the Q1 Q2 of b1", "score": 0}, {"text": "the a1 of b1", "score": -0.01}]
    write_records(tmp_path / "lists.jsonl", [{"id": "u", "ref": reference, "hyps": hyps}])
    model.rescore(tmp_path / "lists.jsonl", report=(page := tmp_path / "page.html"))
    found = [lines_of(page, label) for label in ("reference", "first pass", "rescored")]
    if reference is None:
        assert found == [[], ["the Q1[mark ] Q2[mark ] of b1"], ["the a1[mark ] of b1"]]
    else:
        assert found == [
            [f"{reference}[span wrong]"],
            ["the Q1[mark wrong] Q2[mark wrong] of b1[span wrong]"],
            ["the a1[mark right] of b1[span wrong]"],
        ]


def test_the_page_of_decoding_has_each_documents_errors_and_changes(model, tmp_path, monkeypatch):
    scores, references = noisy_speech(3, seed=9)
    scores = dict(sorted(scores.items(), key=lambda item: item[0][::-1]))  # documents interleave
    page, options = (
        tmp_path / "page.html",
        {"labels": LETTERS, "references": references, "doc_pattern": "(.*)-"},
    )
    result = model.decode(scores, report=page, protocol="static", **options)
    assert sorted(unmarked(lines_of(page, "decoded"))) == sorted(result.best.values())
    assert len(lines_of(page, "greedy")) == result.changed > 0
    rows = Page(page).rows
    assert len(rows) == 3
    for name, size, changed, *rates in rows:
        own = {key: value for key, value in scores.items() if key.startswith(name)}
        alone = model.decode(own, protocol="static", **options)
        assert (int(size), int(changed)) == (len(own), alone.changed)
        assert rates == [f"{rate.wer:.1f}%" for rate in alone.error_rates.values()]
    monkeypatch.setattr(pages, "MAX_TOKENS", 2)
    monkeypatch.setattr(pages, "MAX_DOCUMENTS", 2)
    model.decode(scores, report=page, **options)
    assert len(lines_of(page, "decoded")) == page.read_text().count("11 more utterances") == 2
