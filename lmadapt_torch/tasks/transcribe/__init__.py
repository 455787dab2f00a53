"""From recordings to transcripts. It needs the `audio` extra."""
