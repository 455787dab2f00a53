"""Terms come out as the notes write them, and nothing else changes."""

import pytest

from lmadapt_torch import Prose, TermList
from lmadapt_torch.notes.written_forms import as_written
from tests.support.terms import term_index, timed

LIST = """ClickHouse
PyTorch
GPT-4
iPhone
HL7
ASP.NET
C++
Windows 11
COVID-19
Grafana
T-Mobile
Zoë Okonkwö
US
NeXT
Apple
A3
Next Steps
FHIR (sounds like: fire, fear)"""
SLIDES = """We keep the events in ClickHouse because it is quick, and the team likes SNOMED codes.
Soil Water Balance
EVAPOTRANSPIRATION AND YIELD
Vertisols are common there, as they are in Rakhigarhi and other places.
The IndusVillage model was once called the Indus Village model, and it reads soilWater daily."""


@pytest.mark.parametrize(
    ("heard", "written"),
    [
        ("we moved to click house, then.", "we moved to ClickHouse, then."),
        ("Clickhouse's log", "ClickHouse's log"),
        ("try G P T four and gpt 4 or GPT4.", "try GPT-4 and GPT-4 or GPT-4."),
        ("HL seven, HL-7 and H.L.7", "HL7, HL7 and HL7"),
        ("on the i phone or the Iphone", "on the iPhone or the iPhone"),
        ("in asp dot net and c plus plus", "in ASP.NET and C++"),
        ("windows eleven in the covid nineteen year", "Windows 11 in the COVID-19 year"),
        ("ask okonkwo about grafana", "ask Okonkwö about Grafana"),
        ("on t mobile", "on T-Mobile"),
        ("the fire standard", "the FHIR standard"),
        ("WE USE PY TORCH AND GRAFANA", "WE USE PyTorch AND GRAFANA"),
    ],
)
def test_a_listed_term(heard, written):
    assert as_written(timed(heard), term_index(LIST)).text == written


@pytest.mark.parametrize(
    "heard",
    [
        "one click. House prices rose",
        "let us eat an apple next",
        "the next steps are a three year plan, with a 3% rise",
        "windows 11.5 and vitamin c",
        "we like C++ too",
        "the U.S. economy",
    ],
)
def test_ordinary_words_stay(heard):
    assert as_written(timed(heard), term_index(LIST)).text == heard


@pytest.mark.parametrize(
    ("heard", "written"),
    [
        ("click house and snomed", "ClickHouse and SNOMED"),
        ("near rakhigarhi", "near Rakhigarhi"),
        ("the soil water balance", None),  # a heading
        ("some evapotranspiration here", None),  # a heading in capitals
        ("those vertisols", None),  # the start of a sentence
        ("the Indus village model", None),  # the notes also write it apart
    ],
)
def test_prose_shows_only_some_capitals(heard, written):
    assert as_written(timed(heard), term_index(SLIDES)).text == (written or heard)


def test_capitals_for_a_heading_or_for_stress_are_no_words_own():
    index = term_index("EVAPOTRANSPIRATION\nKharif\nZaid\nRabi")
    assert as_written(timed("some evapotranspiration"), index).text == "some evapotranspiration"
    index = term_index("It is the ATRIAL rhythm that we have to look at in all of these.")
    assert as_written(timed("Atrial rhythm is"), index).text == "Atrial rhythm is"


def test_a_list_in_capitals_shows_none():
    index = term_index("RAKHIGARHI\nVERTISOLS\nKHARIF")
    assert as_written(timed("the kharif crop"), index).text == "the kharif crop"


def test_a_glossary_may_begin_every_term_with_a_capital(tmp_path):
    (path := tmp_path / "terms.csv").write_text("Term\nGross margin\nIdempotent\nApache Kudu")
    found = as_written(timed("an idempotent gross margin in apache kudu"), term_index([path]))
    assert found.text == "an idempotent gross margin in Apache Kudu"


def test_a_user_can_say_what_a_file_is(tmp_path):
    (path := tmp_path / "names.txt").write_text("Prime Pantry\nGrafana")
    heard = timed("prime pantry uses grafana")
    found = [
        as_written(heard, term_index([each])).text for each in (path, TermList(path), Prose(path))
    ]
    assert found == ["prime pantry uses Grafana", "Prime Pantry uses Grafana", heard.text]


def test_the_words_keep_their_times():
    found = as_written(timed("use (g p t four), windows eleven now"), term_index(LIST))
    assert [word[:3] for word in found.words] == [
        ("use", 0, 1),
        ("(GPT-4),", 1, 5),
        ("Windows", 5, 6),
        ("11", 6, 7),
        ("now", 7, 8),
    ]
