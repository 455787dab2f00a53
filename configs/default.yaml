# The best that lmadapt has, for any corpus.
adapters: [topics, cache]
