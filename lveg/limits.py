"""Set how large any input may be. `docs/input.md` lists these limits, and each is well above what real data needs."""

MAX_LINE = 20_000_000  # characters, of a line or of one tree
MAX_SENTENCE = 250_000  # words
MAX_DEPTH = 10_000  # of a tree
MAX_CROSSING_NODES = 5_000  # words and phrases, of a tree whose branches may cross
MAX_HELD_BYTES = 2_000_000_000  # of a corpus that is held in memory
MAX_FILES = 1_000_000  # in a folder
MAX_TAGS = 5_000
MAX_SYMBOLS = 12_000  # of a grammar
MAX_CHART_BYTES = 2_500_000_000  # of one sentence's first pass
MAX_DRAWING = 100_000_000  # rows times columns, of a tree drawn as text
MAX_KBEST = 10_000  # trees
MAX_WORKERS = 1_024
MAX_MEMBERS = 100  # of a product
MAX_RECIPE_BYTES = 1_000_000
MAX_EXTENDS = 100  # recipes in a chain, each extending the next
MAX_VECTOR = 10_000  # numbers for one word
MAX_SERVED_BYTES = 1_000_000  # of a request's body
MAX_SERVED_TREEBANK = 30_000_000  # bytes
MAX_SERVED_KBEST = 100  # trees
MAX_SERVED_REQUESTS = 256  # at once
MAX_SERVED_WORDS = 1_500_000  # of all the answers that are waited for, counted once in each tree
LONGEST_CACHED = 80  # characters of a word that any cache keeps, so that its size in bytes is bounded too


def check_chart(size: int, length: int) -> None:
    """Raise `MemoryError` if a chart of `size` bytes is too large. In parsing, the sentence gets a fallback tree."""
    if size > MAX_CHART_BYTES:
        cause = f"the chart of {length} words would take more than the limit of {MAX_CHART_BYTES:,} bytes"
        raise MemoryError(f"{cause}: lower data.max_length")
