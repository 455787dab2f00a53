"""What lmadapt refuses at once, so that a damaged file cannot use up memory or time."""

LONGEST_LINE = 128 << 20  # bytes, once decompressed
DEEPEST_JSON = 100
DEEPEST_YAML = 32
MOST_YAML_ALIASES = 16  # each can double what a config spells out
LONGEST_CONFIG = 1 << 20  # bytes
MAX_ORDER = 20
LONGEST_LIST = 100_000  # hypotheses
MOST_TOKENS = (1 << 31) - 1  # in a training corpus, since counts are int32
