"""Beam search over each symbol's number of subtypes (Narayan and Cohen 2016, figure 2)."""

from collections.abc import Iterable

import numpy as np

from lveg.grammar.binarize import STATE
from lveg.grammar.grammar import Grammar
from lveg.settings import Settings
from lveg.tuning.trials import Changes, Scorer
from lveg.weights.subtypes import wanted_subtypes


def beam_search(score: Scorer, grammar: Grammar, settings: Settings, width: int) -> None:
    """Take the symbols commonest first. For each, try counts on a coarse grid, and then next to the best of those.

    The paper's grid is every fifth count and its refinement the eight nearest. Ours are a quarter of that work.
    """
    most, first = max(settings.spectral.rank, settings.model.subtypes), wanted_subtypes(grammar, settings.model)
    uses = np.bincount(grammar.rules.symbols[: len(grammar.counts), 0], grammar.counts, len(grammar.symbols))
    uses[: len(grammar.tags)] = grammar.lexicon.counts.total
    order = [s for s in np.argsort(-uses[:-1], kind="stable") if grammar.symbols[s].kind != STATE]
    beam = [{grammar.symbols[s].name: int(first[s]) for s in order}]

    def changes(counts: dict[str, int]) -> Changes:
        own = " ".join(f"{name}={count}" for name, count in counts.items() if count != settings.model.subtypes)
        return {"model.subtypes_by_symbol": own} if own != settings.model.subtypes_by_symbol else {}

    def advance(candidates: Iterable[dict[str, int]]) -> list[dict[str, int]]:
        distinct = list({tuple(counts.values()): counts for counts in (*beam, *candidates)}.values())
        scores = score([changes(counts) for counts in distinct])
        return [distinct[i] for i in np.argsort(-np.array(scores), kind="stable")[:width]]

    grid, step = sorted({max(1, most * quarter // 4) for quarter in range(1, 5)}), max(1, most // 8)
    for name in list(beam[0]):
        beam = advance(counts | {name: count} for counts in beam for count in grid)
        beam = advance(
            counts | {name: min(max(counts[name] + move, 1), most)} for counts in beam for move in (-step, step)
        )
