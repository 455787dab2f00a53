"""Error rates: aligning texts, sclite's markup, and errors by their kind."""
