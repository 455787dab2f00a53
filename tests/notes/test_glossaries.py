"""Glossaries and other notes, as people keep them."""

import base64

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError, Prose, TermList
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.files import TextFile
from lmadapt_torch.notes.cleaning import sentences_of
from lmadapt_torch.notes.formats.office import xlsx_sheets
from lmadapt_torch.notes.kinds import KIND_FIELD, SOUNDS_FIELD
from lmadapt_torch.notes.reading import read_notes
from tests.support.texts import write_pdf

NAMES = ["Ngozi Adébáyò", "Tórshavn", "Vitess"]
DEFINITION = "the one who is in charge of it"


def lines(source):
    notes = read_notes(source, ReadOptions())
    cleaned = sentences_of(notes, notes.lengths >= 0)
    return [line.strip(", ") for line in cleaned.lines.to_pylist() if line]


def rows(form, header=""):
    return header + "".join(form.format(name, number) for number, name in enumerate(NAMES, 1))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", rows("{0}\n")),
        ("a.csv", rows('"{0}"\n', "Name\n")),
        ("a.csv", rows("{1};{0};\n", "sep=;\nID;Term;\n")),
        ("a.csv", rows("{0},{1}\n", ",\nTerm,No.\n")),
        ("a.tsv", rows("{0}\tx{1}@example.org\n", "Full name\tE-mail\n")),
        ("a.txt", rows("{0},example.com\n")),
        ("a.md", rows("  - {0}\n", "---\nlayout: post\npeople:\n") + "---\n"),
        ("a.md", rows("<{0}>\n")),
        ("a.html", rows("{0}\n", "<pre><code>unsaid()</code></pre><pre>")),
        ("a.html", rows("<span class=x>{0}</span>", "<p>")),
        ("a.html", rows("<a href=#>{0}</a>", "<p>")),
        ("a.ics", "BEGIN:VCALENDAR\nATTENDEE;CN=Ngozi Adé\n báyò:mailto:n@example.org\n"
                  "UID:7\nDESCRIPTION:Tórshavn\\nVitess\nEND:VCALENDAR\n"),
        ("a.eml", "From: =?utf-8?q?Ngozi_Ad=C3=A9b=C3=A1y=C3=B2?= <n@example.org>\n"
                  "Content-Transfer-Encoding: base64\n\n"
                  + base64.b64encode("Tórshavn\nVitess".encode()).decode()),
    ],
)  # fmt: skip
def test_all_the_names_and_nothing_else(tmp_path, caplog, name, text):
    (path := tmp_path / name).write_text(text)
    assert lines(path) == lines(tmp_path) == NAMES
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", rows("{0}\t{1}\n")),
        ("a.txt", rows("{0}:{1}\n")),
        ("a.txt", rows("{0} :-{1}.0\n")),
        ("a.csv", rows("{0},{1}\n")),
        ("a.csv", rows("{1},{0}\n", "Boost,Phrase\n")),
    ],
)
def test_weights_are_no_words(tmp_path, caplog, name, text):
    (path := tmp_path / name).write_text(text)
    assert lines(path) == NAMES
    assert "weights are not used" in caplog.text


def test_a_number_in_a_name_is_no_weight(caplog):
    names = ["Apollo 13", "Windows 11", "Area 51"]
    assert lines(["\n".join(names)]) == names
    assert lines(["Windows 11: 3\nArea 51: 2"]) == names[1:]


@pytest.mark.parametrize(
    "text",
    ["Pixel 10\nXbox 360\nOffice 365", "John 3:16\nLuke 2:1", "Term,Notes\nRatio: 5,\nXbox 360,"],
)
def test_round_numbers_verses_and_cells_are_whole(tmp_path, caplog, text):
    (path := tmp_path / ("a.csv" if "Term" in text else "a.txt")).write_text(text)
    assert lines(path) == text.removeprefix("Term,Notes\n").replace(",", "").split("\n")
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "Category,Product,Sounds like\nTool,Grafana,graph ana",
        "Group,Tool,Sounds like (optional)\nDrawing,Grafana,graph ana",
        "Exported,today\nTerm,Sounds like\nGrafana,graph ana",
        "wrong,right\ngraph ana,Grafana",
        "Correct spelling;Incorrect\nGrafana;graph ana",
        "Find\tReplace with\ngraph ana\tGrafana",
        "Term,Text,Heard as\nGrafana,A tool,graph ana",
        "Our terms,,\nName,Term,Pronunciation\nAnn,Grafana,graph ana",
    ],
)
def test_right_and_wrong_spellings_are_paired_by_their_headers(tmp_path, text):
    (path := tmp_path / "a.csv").write_text(text)
    sounds = read_notes(path, ReadOptions()).field(SOUNDS_FIELD).to_pylist()
    assert list(filter(None, sounds)) == ["Grafana\tgraph ana"] and "graph ana" not in lines(path)


@pytest.mark.parametrize(
    "text",
    [
        "Area,Tool,Sounds like\nDrawing,Grafana,graph ana",
        "First name,Last name,Sounds like\nAnn,Okonkwo,o conco",
        "graph ana,Grafana\npost gress,Postgres",
        "before,after\ngraph ana,Grafana\npost gress,Postgres",
    ],
)
def test_where_the_columns_are_unclear_it_asks(tmp_path, text):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(LmadaptError, match="which column"):
        lines(path)


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("Term\nVitess\nSmith, Jones & Co", ["Vitess", "Smith, Jones & Co"]),
        ("Vitess,Shards\nBias,Weight\nKudu,", ["Vitess", "Bias", "Kudu", "Shards", "Weight"]),
        ("Term,Text\nVitess,#N/A", ["Vitess"]),
        ("Term\nVi\x1b[31mtess\x1b]0;title\x07\u202e", ["Vitess"]),
    ],
)
def test_a_table_gives_all_its_terms_and_only_text(tmp_path, text, terms):
    (path := tmp_path / "a.csv").write_text(text, "utf-8")
    assert lines(path) == terms


def test_a_workbook_is_read_by_its_cells_that_have_text(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for place, text in {"A1": "Vitess_x000D_", "A2": "#N/A", "XFD9000": "Kudu"}.items():
        book.active[place] = text
    book.save(path := tmp_path / "a.xlsx")
    assert lines(path) == ["Vitess", "Kudu"]
    assert [len(row) for row in xlsx_sheets(TextFile(path))[0]] == [2, 2, 2]


def test_a_text_box_ends_its_words_and_ruby_readings_are_left_out(tmp_path):
    docx = pytest.importorskip("docx")
    runs = (
        "<w:txbxContent><w:p><w:r><w:t>Vitess</w:t></w:r></w:p></w:txbxContent><w:ruby><w:rt><w:t>"
        "とうきょう</w:t></w:rt><w:rubyBase><w:t>東京</w:t></w:rubyBase></w:ruby><w:t>駅</w:t>"
    )
    document = docx.Document()
    run = docx.oxml.parse_xml(f"<w:r {docx.oxml.ns.nsdecls('w')}>{runs}</w:r>")
    document.add_paragraph()._p.append(run)
    document.save(tmp_path / "a.docx")
    assert lines(tmp_path / "a.docx") == ["Vitess", "東京駅"]
    ruby = "<ruby>東京<rt>とうきょう</ruby>駅"
    for name, text in {"a.vtt": f"WEBVTT\n\n00:01.0 --> 00:02.0\n{ruby}", "a.html": ruby}.items():
        (tmp_path / name).write_text(text, "utf-8")
        assert lines(tmp_path / name) == ["東京駅"]


def test_a_spreadsheet_with_a_title_definitions_and_sounds(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [
        ["Our glossary"],
        [],
        ["No.", "Term", "Sounds like", "Definition"],
        [1, "FHIR", "fire, fear", DEFINITION],
        [2, "Vitess", None, None],
    ]:
        book.active.append(row)
    book.create_sheet().append(["Tórshavn"])
    book.save(path := tmp_path / "terms.xlsx")
    assert lines(path) == ["FHIR", "Vitess", DEFINITION, "Our glossary", "Tórshavn"]
    notes = read_notes(path, ReadOptions())
    assert notes.field(KIND_FIELD).to_pylist() == ["list", "prose", None, "list"]
    assert notes.field(SOUNDS_FIELD)[0].as_py() == "FHIR\tfire, fear"


def test_a_first_term_is_not_taken_for_a_header(tmp_path):
    (path := tmp_path / "a.csv").write_text(f"Bias,{DEFINITION}\nVitess,\n")
    assert lines(path) == ["Bias", "Vitess", DEFINITION]


def test_a_table_with_a_column_of_text_is_still_a_corpus(tmp_path):
    (path := tmp_path / "a.csv").write_text(f"author,text\nNobody,{DEFINITION}\n")
    assert lines(path) == [DEFINITION]


def test_an_open_quote_loses_no_rows(tmp_path):
    (path := tmp_path / "a.csv").write_text('"Vitess,a\nTórshavn,b\n')
    with pytest.raises(LmadaptError, match="Close each quote"):
        lines(path)


def test_bad_files_in_a_folder_are_passed_over(tmp_path, caplog):
    bad = {"cut.docx": b"PK\3\4", "nul.txt": b"\0\1\2", "stray.json": b'{"a": 1}', "b.tex": b"\\x"}
    for name, data in bad.items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises(LmadaptError, match="holds no notes that can be read"):
        lines(tmp_path)
    caplog.clear()
    (tmp_path / "names.txt").write_text("\n".join(NAMES))
    assert lines(tmp_path) == NAMES
    assert all(name in caplog.text for name in bad) and caplog.text.count("passed over") == len(bad)
    with pytest.raises(LmadaptError, match="is LaTeX source"):
        lines(tmp_path / "b.tex")


def test_accents_that_a_pdf_has_set_apart():
    assert lines(["G¨odel and Erd˝os at the caf´e", "we´re at l´eau"]) == [
        "Gödel and Erdős at the café",
        "we´re at l´eau",
    ]


def test_a_running_head_counts_once_and_an_owners_password_is_no_bar(tmp_path):
    pypdf = pytest.importorskip("pypdf")
    writer = pypdf.PdfWriter()
    for number, name in enumerate(["One", "Two", "Three", "Four"]):
        write_pdf(tmp_path / "page.pdf", ["Vitess", name, str(number)])
        writer.append(tmp_path / "page.pdf")
    writer.encrypt(user_password="", owner_password="owner", algorithm="AES-256")
    writer.write(tmp_path / "all.pdf")
    assert lines(tmp_path / "all.pdf") == ["Vitess", "One", "Two", "Three", "Four"]


def test_the_other_parts_of_a_word_file(tmp_path):
    docx = pytest.importorskip("docx")
    from docx.opc.packuri import PackURI
    from docx.opc.part import Part

    document = docx.Document()
    document.add_paragraph("One").add_run()._r.append(docx.oxml.OxmlElement("w:cr"))
    document.paragraphs[0].add_run("Two")
    document.sections[0].header.paragraphs[0].text = "Head"
    for name, text, space in [
        ("/word/footnotes.xml", "Foot", "wordprocessingml"),
        ("/word/diagrams/data1.xml", "Art", "drawingml"),
    ]:
        xml = f'<r xmlns="http://schemas.openxmlformats.org/{space}/2006/main"><p><t>{text}</t></p></r>'
        part = Part(PackURI(name), "application/xml", xml.encode(), document.part.package)
        document.part.relate_to(part, "http://example.org/part")
    document.save(path := tmp_path / "a.docx")
    assert lines(path) == ["One", "Two", "Head", "Foot", "Art"]


def test_a_chart(tmp_path):
    pptx = pytest.importorskip("pptx")
    from pptx.chart.data import CategoryChartData

    data = CategoryChartData()
    data.categories = NAMES[1:]
    data.add_series(NAMES[0], (1.5, 2e-9))
    deck = pptx.Presentation()
    deck.slides.add_slide(deck.slide_layouts[6]).shapes.add_chart(51, 0, 0, 10**6, 10**6, data)
    deck.save(tmp_path / "a.pptx")
    assert lines(tmp_path / "a.pptx") == NAMES


def test_a_marked_file_has_the_weight_of_its_kind(tmp_path, caplog):
    model = lmadapt_torch.train(["the cat sat on the mat"], config="static", device="cpu")
    (path := tmp_path / "names.txt").write_text("zoe\nzed\nann\nbob")
    guessed, listed, prose = (
        float(model.score(["zoe"], adapt_to=[each], eos=False))
        for each in (path, TermList(path), Prose(path))
    )
    assert guessed == pytest.approx(listed) and prose > listed + 1
    assert "little to go on" not in caplog.text
