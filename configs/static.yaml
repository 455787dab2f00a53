# The background n-gram model alone.
adapters: []
