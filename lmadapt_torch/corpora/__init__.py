"""Reading corpora: files, folders, strings and records, as documents and as a model's ids."""
