"""Notes as people write them."""

import sys
import zipfile

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.notes.spelling import notes_as_one
from tests.support.speech import LETTERS, spoken
from tests.support.texts import write_pdf

CORPUS = """the crew said that it's a well known route to the island
one two three four five six seven eight nine ten eleven twelve twenty
doctor and saint will inspect the harbour at the end of the season"""
SENTENCES = [
    "Åsa Sørbø said that the crew will inspect the harbour at Tórshavn.",
    "It’s a Viking route.",
]
WORDS = ["asa sorbo said that the crew will inspect the harbour at torshavn", "it's a viking route"]
AGENDA = """# Crew **Meeting** 2

1. Dr. Åsa Sørbø (see https://example.org/a_b.pdf, or asa@example.org)
   - the crew said that it is a well-
     known route to the is-
     land, e.g. at 07:00
* [Tórshavn](http://example.org/x) & `Vue.js`

```
never_said(1)
```
"""


@pytest.fixture(params=["upper", "lower", "words"])
def model(request, tmp_path):
    text, tokenizer = (
        CORPUS.upper() if request.param == "upper" else CORPUS,
        "words" if request.param == "words" else None,
    )
    trained = lmadapt_torch.train([text], config="static", tokenizer=tokenizer, device="cpu")
    trained.export(tmp_path / "static.arpa")
    return trained if tokenizer else lmadapt_torch.load(tmp_path / "static.arpa", device="cpu")


def understood(model, source, **reading):
    text, encoder, _ = notes_as_one(model.encoder(reading), source)
    spelled = " ".join(encoder.vocabulary.spell(text.words))
    return [line.strip().lower() for line in spelled.split("</s>") if line.strip()]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    docx, pptx, _ = map(pytest.importorskip, ("docx", "pptx", "pypdf"))
    folder, (first, second) = tmp_path_factory.mktemp("notes"), SENTENCES
    (folder / "a.txt").write_text(f"{first[:45]}\n{first[46:]} {second}")
    (folder / "a.md").write_text(f"---\nlayout: no\n---\n> _{first}_\n\n| {second} |\n|---|\n")
    page = (
        f"<meta "
        f"charset=cp1252><script>fetch('x')</script><p>{first[:8]}<b>{first[8:]}</b><li>{second}"
    )
    (folder / "a.html").write_bytes(page.replace("ó", "&oacute;").encode("cp1252"))
    (folder / "a.vtt").write_text(
        f"WEBVTT\n\n0:01.0 --> 0:02.0\n{first}\n\n0:03.0 --> 0:04.0\n{second}\n"
    )
    document = docx.Document()
    document.add_paragraph(first[:8]).add_run(first[8:])
    document.add_table(1, 1).cell(0, 0).text = second
    document.save(folder / "a.docx")
    deck = pptx.Presentation()
    slide = deck.slides.add_slide(deck.slide_layouts[5])
    slide.shapes.title.text, slide.notes_slide.notes_text_frame.text = first, second
    deck.save(folder / "a.pptx")
    write_pdf(folder / "a.pdf", [first[:45], first[46:], second, "Page 1 of 1"])
    write_pdf(folder / "scan.pdf", [])
    (folder / "logo.png").write_bytes(b"\x89PNG\0")
    return folder


def test_every_format_gives_the_same_words(model, folder, caplog):
    paths = sorted(folder.glob("a.*"))
    assert {path.name: understood(model, path) for path in paths} == {
        path.name: WORDS for path in paths
    }
    assert understood(model, folder) == understood(model, paths) == WORDS * len(paths)
    assert "scan.pdf has no text" in caplog.text and "logo.png is a picture" in caplog.text
    with pytest.raises(LmadaptError, match="may be a scan"):
        understood(model, folder / "scan.pdf")


def test_an_agenda_leaves_no_scraps(model, tmp_path, caplog):
    pytest.importorskip("num2words")
    (path := tmp_path / "agenda.md").write_text(AGENDA)
    assert understood(model, path) == [
        "crew meeting two",
        "doctor asa sorbo see or",
        "the crew said that it is a well known route to the island at",
        "torshavn and vue",
    ]
    with caplog.at_level("INFO", "lmadapt_torch"):
        model.export(tmp_path / "out.arpa", adapt_to=path, new_words=tmp_path / "new.txt")
    new = (tmp_path / "new.txt").read_text().split()
    assert {word.lower() for word in new} == {
        "meeting",
        "asa",
        "sorbo",
        "see",
        "or",
        "it",
        "is",
        "torshavn",
        "vue",
    }
    assert all(word in lmadapt_torch.load(tmp_path / "out.arpa").vocabulary for word in new)
    assert "9 of them new" in caplog.text and "subwords" not in caplog.text
    assert (
        "**meeting**" in " ".join(understood(model, [AGENDA], raw_notes=True))
        or model.tokenizer.name == "words"
    )


def test_text_in_the_models_spelling_is_unchanged():
    model = lmadapt_torch.train(
        ["The U.S. rate , 3.5 % , did n't rise in Málaga 's banks ."], config="static"
    )
    spelled = "The Á rate , 4.25 % , rose in x.y. banks . 7"
    assert understood(model, [spelled]) == [spelled.lower()]
    assert understood(model, ["Zoë’s rate didn’t rise, Ávila."]) == [
        "zoe 's rate did n't rise , ávila ."
    ]


def test_accents_that_the_labels_lack():
    model = lmadapt_torch.train(["the café of the téa"], config="static", device="cpu")
    scores = {"u": spoken("the bete", confusions={4: "d"})}
    assert model.decode(scores, labels=LETTERS, adapt_to=["Béte"]).best == {"u": "the bete"}
    assert model.decode(scores, labels=LETTERS, adapt_to=["béte"], raw_notes=True).best == {
        "u": "the dete"
    }


def test_a_missing_extra_a_damaged_file_and_an_archive_too_large(
    model, folder, tmp_path, monkeypatch
):
    (tmp_path / "cut.docx").write_bytes((folder / "a.docx").read_bytes()[:500])
    with pytest.raises(LmadaptError, match="cannot be read as a Word file"):
        understood(model, tmp_path / "cut.docx")
    with zipfile.ZipFile(
        tmp_path / "big.pptx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("ppt/presentation.xml", bytes(65 << 20))
    with pytest.raises(LmadaptError, match="unpacks past the limit"):
        understood(model, tmp_path / "big.pptx")
    monkeypatch.setitem(sys.modules, "pypdf", None)
    with pytest.raises(LmadaptError, match="needs the 'notes' extra"):
        understood(model, folder / "a.pdf")


def test_names_between_commas_are_a_list(model):
    assert understood(model, ["Crew: Åsa, The Harbour, Ola Li, Bo"]) == [
        "crew",
        "asa",
        "the harbour",
        "ola li",
        "bo",
    ]
