"""Choose how many workers a run is worth, and how they share it. The same command always gets the same answer."""

from lveg.formats.folders import corpus_files
from lveg.formats.format import ReadOptions
from lveg.formats.lines import Source, read_lines
from lveg.formats.reading import detect_format
from lveg.parallel.resources import usable_memory
from lveg.parallel.start import usable_workers
from lveg.registry import ESTIMATORS
from lveg.settings.keys import device_of, member_settings
from lveg.settings.sections import Settings
from lveg.training.footprint import Footprint

# Ray takes seconds to start and milliseconds a step, so a small job or a small step is best left in this process.
_WORDS_WORTH_RAY = 300_000  # counted once for each costly pass over them
_MOST_WORKERS = 4  # unless the user asks for more, who should then ask for larger batches too
_USABLE_FRACTION = 0.8  # of the memory
WORDS_WORTH_REPLICAS = 2_000_000
_UNLABELLED_WORDS_WORTH_A_WORKER = 300_000
_WORDS_OF_A_REPLICA = 1_000_000  # at least, since a replica that takes few steps costs accuracy
_NO_ENCODER = Footprint()
LAG = 2  # the largest lag that costs a network no accuracy


def worthwhile_workers(
    train: Source, settings: Settings, unlabelled_words: int = 0, footprint: Footprint = _NO_ENCODER
) -> int:
    """Return 1 unless there are many costly steps, which run the chart on whole parse forests or have an anchor.

    There are never more workers than fit in the memory.
    """
    passes = 0
    for own in member_settings(settings).values():
        if ESTIMATORS[own.train.method].conditional and (own.task == "parse" or own.model.anchor != "none"):
            passes += own.train.epochs * own.train.passes
    options = ReadOptions(data=settings.data)
    if not passes or not _has_words(train, options, _WORDS_WORTH_RAY / passes - unlabelled_words):
        return 1
    wanted = max(_MOST_WORKERS, unlabelled_words // _UNLABELLED_WORDS_WORTH_A_WORKER)
    most = min(usable_workers(device_of(settings)), wanted)
    room = _USABLE_FRACTION * usable_memory()
    return max((count for count in range(2, most + 1) if footprint.in_all(count, LAG) <= room), default=1)


def lag_for(workers: int) -> int:
    """Return a lag at which two workers each have a batch waiting. With more workers, each batch is split."""
    return 0 if workers == 1 else LAG


def replicas_for(workers: int, words: int) -> int:
    """Return one replica for each worker if there is much data. With little, averaging would cost accuracy."""
    return min(workers, words // _WORDS_OF_A_REPLICA) if words >= WORDS_WORTH_REPLICAS else 1


def _has_words(source: Source, options: ReadOptions, words: float) -> bool:
    """Say whether the corpus has about this many words or more, judging by the length of its text."""
    files = corpus_files(source, options, trees=False, quiet=True)
    left = words * detect_format(files, options).bytes_per_word
    for path in files:
        for lines in read_lines(path, options.encoding):
            left -= sum(map(len, lines.texts))
            if left <= 0:
                return True
    return False
