"""From media files to clips of speech: decoding, voice activity detection (VAD) and packing."""

from lmadapt_torch.speech.audio.clips import Clip, clips_of
from lmadapt_torch.speech.audio.samples import RATE, Audio
from lmadapt_torch.speech.audio.sources import AudioSource, Recording, list_recordings

__all__ = ["RATE", "Audio", "AudioSource", "Clip", "Recording", "clips_of", "list_recordings"]
