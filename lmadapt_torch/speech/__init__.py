"""From recordings to transcripts, with a Hugging Face CTC or Whisper model.

It needs the `audio` extra.
"""

from lmadapt_torch.search.word_frequencies import WordFrequencies, frequency_model
from lmadapt_torch.speech.audio import AudioSource, list_recordings
from lmadapt_torch.speech.job import Job
from lmadapt_torch.speech.recognisers import DEFAULT_RECOGNISER, Recogniser, load_recogniser
from lmadapt_torch.speech.request import TranscribeRequest
from lmadapt_torch.speech.result import Transcribed
from lmadapt_torch.speech.running import run_job, stream_segments
from lmadapt_torch.speech.transcriber import Engine

__all__ = [
    "DEFAULT_RECOGNISER",
    "AudioSource",
    "Engine",
    "Job",
    "Recogniser",
    "TranscribeRequest",
    "Transcribed",
    "WordFrequencies",
    "frequency_model",
    "list_recordings",
    "load_recogniser",
    "run_job",
    "stream_segments",
]
