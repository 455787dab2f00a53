"""From media files to clips of speech: decoding, voice activity detection (VAD) and packing."""
