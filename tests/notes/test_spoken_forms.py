"""How written terms may be said."""

import pytest

from lmadapt_torch.notes.spoken_forms import spoken_forms

pytest.importorskip("num2words")


@pytest.mark.parametrize(
    ("written", "language", "forms"),
    [
        ("GPT-4", "en", "gpt 4|gpt4|gpt four|g p t 4|g p t four"),
        ("ClickHouse", "en", "clickhouse|click house"),
        ("HTTPServer", None, "httpserver|http server|h t t p server"),
        ("Socket.io", "en", "socket io|socketio|socket dot io"),
        ("Windows 11", "de", "windows 11|windows elf"),
        ("Windows 11", None, "windows 11"),
        ("C#", "en", "c sharp"),
        ("C#", "de", ""),
        ("Müller", "de", "müller|muller"),
    ],
)
def test_forms(written, language, forms):
    assert "|".join(spoken_forms([written], language)[0]) == forms


def test_a_long_number_is_also_said_in_groups():
    assert {"office three sixty five", "office three six five"} < {
        *spoken_forms(["Office 365"], "en")[0]
    }


def test_a_long_code_has_few_forms():
    assert len(spoken_forms(["AB-123-CD-456 EF-789-GH-321"], "en")[0]) <= 16
