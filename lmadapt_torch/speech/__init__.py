"""From audio to a transcript, with a Hugging Face CTC or Whisper model.

It needs the `audio` extra.
"""

from lmadapt_torch.speech.audio import AudioSource, list_recordings
from lmadapt_torch.speech.job import recordings_of, transcribe_recordings
from lmadapt_torch.speech.recognisers import DEFAULT_RECOGNISER, load_recogniser
from lmadapt_torch.speech.request import TranscribeRequest
from lmadapt_torch.speech.result import Transcribed
from lmadapt_torch.speech.word_frequencies import frequency_model

__all__ = [
    "DEFAULT_RECOGNISER",
    "AudioSource",
    "TranscribeRequest",
    "Transcribed",
    "frequency_model",
    "list_recordings",
    "load_recogniser",
    "recordings_of",
    "transcribe_recordings",
]
