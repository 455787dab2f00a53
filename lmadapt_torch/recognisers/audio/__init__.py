"""From media files to clips of speech: decoding, voice activity detection (VAD) and packing."""

from lmadapt_torch.recognisers.audio.clips import Clip, clips_of
from lmadapt_torch.recognisers.audio.samples import RATE, Audio
from lmadapt_torch.recognisers.audio.sources import AudioSource, Recording, list_recordings
