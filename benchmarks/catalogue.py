"""The benchmarks, in the order of the results page, and the data that each one reads."""

from pathlib import Path

from benchmarks.harness import is_own_corpus

_SPEECH = ("books", "librispeech-speech")
_JAPANESE = ("japanese-web", "japanese-wiki")
# Folders of DATA. Of those joined by a bar, one is enough.
NEEDS = {
    "estimation": ("books",),
    "arpa_speed": ("books", "wikitext2"),
    "filtering": ("books",),
    "kenlm_binaries": ("books",),
    "adapted_speed": ("reuters",),
    "lda": ("reuters",),
    "sparse_lda": ("books|reuters",),
    "topic_counts": ("books|reuters",),
    "mixture_speed": ("reuters",),
    "rescoring_speed": ("books", "librispeech-nbest"),
    "reranking_speed": _JAPANESE,
    "maxent_speed": ("books", "switchboard"),
    "host_share": (*_SPEECH, "reuters", "librispeech-nbest"),
    "bounded_memory": ("books",),
    "ranks": ("books",),
    "penn_treebank": ("ptb",),
    "adaptation": ("reuters|peoples-daily|wikitext2|korean-news|switchboard",),
    "rankers": ("reuters|switchboard",),
    "arpa_quality": ("reuters", "wikitext2", "switchboard"),
    "topic_systems": ("peoples-daily",),
    "rescoring": ("books", "librispeech-nbest"),
    "maxent": ("switchboard",),
    "reranking": _JAPANESE,
    "decoding": _SPEECH,
    "decoding_speed": _SPEECH,
    "search_race": _SPEECH,
    "presets": _SPEECH,
    "lattices": _SPEECH,
    "exports": _SPEECH,
    "pipeline": _SPEECH,
    "transcription": _SPEECH,
    "whisper": _SPEECH,
    "phrase_lists": _SPEECH,
    "talks": ("talks", "librispeech-speech"),
    "precision": ("talks", "librispeech-speech"),
    "talks_with_notes": ("talks", "librispeech-speech"),
    "transducers": ("talks",),
    "transcribing_speed": ("talks",),
    "long_recordings": ("talks",),
    "correcting": ("earnings21",),
    "right_prose": ("right-prose",),
    "correcting_speed": ("earnings21",),
    "correction_learners": ("earnings21",),
    "archives": (*_SPEECH, "talks", "earnings21"),
    "archive_speed": ("books", "earnings21"),
    "scale": (),
    "quick": (),
}
NAMES = list(NEEDS)
ON_ANY_MACHINE = [name for name in NAMES if name != "scale"]  # whose record is from a GPU
FOR_ANY_CORPUS = [
    *("estimation", "arpa_speed", "adapted_speed", "lda", "sparse_lda", "topic_counts"),
    *("mixture_speed", "adaptation", "rankers"),
]


def missing(name: str, data: Path) -> list[str]:
    """The data that a benchmark needs and does not find."""
    if is_own_corpus(data) and name in FOR_ANY_CORPUS:
        return []
    return [
        need.replace("|", " or ")
        for need in NEEDS[name]
        if not any((data / folder).is_dir() for folder in need.split("|"))
    ]
