"""The limits and the choices that lmadapt checks at once, before it uses memory or time."""

from typing import Literal

MAX_LINE_BYTES = 128 << 20  # bytes, once decompressed
MAX_JSON_DEPTH = 100
MAX_YAML_DEPTH = 32
MAX_YAML_ALIASES = 16  # each can double what a config spells out
MAX_CONFIG_BYTES = 1 << 20  # bytes
MAX_DOCUMENT_BYTES = 512 << 20  # of a PDF or an office document, once unpacked
MAX_XML_BYTES = 64 << 20  # of the XML in an office document
MAX_ORDER = 20
MAX_LIST_SIZE = 100_000  # hypotheses
MAX_TOKENS = (1 << 31) - 1  # in a training corpus, since counts are int32

# Choices that `--help` lists, and so must know without importing torch.
PRECISIONS = ("float32", "float16", "bfloat16", "int8")
TRANSCRIPT_FORMATS = ("text", "srt", "vtt", "ctm", "jsonl", "kaldi", "trn")


Unit = Literal["words", "chars"]
RecordingFormat = Literal["srt", "vtt", "docx", "whisper", "deepgram", "assemblyai", "aws"]
CorpusFormat = Literal[
    "text", "jsonl", "csv", "parquet", "kaldi", "trn", "stm", "ctm", RecordingFormat
]
TranscriptFormat = Literal["lines", "kaldi", "trn", "stm", "ctm", RecordingFormat, "jsonl", "csv"]
EditableFormat = Literal["text", "lines", "kaldi", "trn", "ctm", RecordingFormat]
