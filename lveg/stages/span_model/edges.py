"""Build forests from the likely spans and their label scores, and give each edge the span model's log weight.

    a word or a binary edge: score(span) + log P(lower symbol | span) + w log P(word | tag) or w log P(rule)
    a chain:                 log P(its class | span) + w log P(rule)
    passing:                 log P(no chain | span)

Here w is `spans.grammar_weight`. A span's *lower* nodes are built by words or binary rules. Its *upper* nodes put a
unary chain on a lower node, or *pass* it up unchanged. Every child of a binary edge is an upper node, but where all of
a span's nodes would only pass, its lower nodes serve as the upper ones too. A *labelling* of a span is a lower symbol
with a chain or with none.
"""

from typing import NamedTuple

import numpy as np

from lveg.forest.forests import PASS, Forests
from lveg.forest.masks import Mask, is_allowed
from lveg.forest.pruner import Thresholds
from lveg.forest.records import set_edge, set_node
from lveg.grammar.candidates import Candidates
from lveg.native.compile import inline, kernel
from lveg.native.lanes import LANES, exp, first, first_from, largest, load, maximum, pointer, spread, store, total
from lveg.stages.span_model.labels import NO_CHAIN, LabelSet
from lveg.stages.span_model.likely_spans import Spans

# An edge that waits to be written is packed into one number: its parent or rule, and then two more fields. Sorting
# the numbers brings together the edges of a node and of a rule.
_FIELD_BITS = 21
_FIELD = 2**_FIELD_BITS - 1

_OF_SYMBOLS, _OF_CHAINS = range(2)
_LEAST_LOG_PROBABILITY = -40.0  # for pruning, so that the product of two is still a float32


class EdgeInputs(NamedTuple):
    labels: LabelSet
    spans: Spans
    label_scores: np.ndarray  # [spans, labels or more]
    lengths: np.ndarray  # [sentences]
    candidates: Candidates
    mask: Mask  # for every sentence
    thresholds: Thresholds
    grammar_weight: float


class _Workspace(NamedTuple):
    uppers: np.ndarray  # [longest + 1, longest, 2] by (width, start), the span's first upper node and its last
    probability: np.ndarray  # [labels + LANES] of the span in hand
    log_z: np.ndarray  # [2] of its two softmaxes
    symbols: np.ndarray  # [symbols] a list of its lower symbols, in order
    joint: np.ndarray  # [symbols] for each in that list, the probability of the allowed labellings that have it
    is_kept: np.ndarray  # [symbols] by symbol
    waiting: np.ndarray  # [edges]


class _Kept(NamedTuple):
    symbols: int  # how many of the list
    scale: float  # from a labelling's probability to its posterior, a fraction of the span's marginal


class _Output(NamedTuple):
    """The output is the stretch of the batch's arrays that begins at the current sentence."""

    nodes: np.ndarray
    edges: np.ndarray
    log_weight: np.ndarray


def build_edges(inputs: EdgeInputs, longest: int, forests: Forests, log_weight: np.ndarray) -> int:
    """Fill `forests` and `log_weight`, and return how many of the first sentences fit in them.

    The forests may have nodes that no whole tree uses.
    """
    labels = inputs.labels
    work = _Workspace(
        uppers=np.zeros((longest + 1, longest, 2), np.int32),
        probability=np.zeros(labels.symbols + labels.classes + LANES, np.float32),
        log_z=np.zeros(2, np.float32),
        symbols=np.zeros(labels.symbols, np.int32),
        joint=np.zeros(labels.symbols),
        is_kept=np.zeros(labels.symbols, np.bool_),
        waiting=np.empty(len(forests.edges), np.int64),
    )
    return _build(inputs, work, forests, log_weight)


@kernel
def _build(inputs: EdgeInputs, work: _Workspace, forests: Forests, log_weight: np.ndarray) -> int:
    labels = inputs.labels
    most_besides_binary = 2 * labels.symbols + len(labels.chains)
    first_token = 0
    for sentence in range(len(inputs.lengths)):
        length = inputs.lengths[sentence]
        out = _Output(
            nodes=forests.nodes[forests.first_node[sentence] :],
            edges=forests.edges[forests.first_edge[sentence] :],
            log_weight=log_weight[forests.first_edge[sentence] :],
        )
        own_spans = range(inputs.spans.first[sentence], inputs.spans.first[sentence + 1])
        n = 0
        e = 0
        for number in own_spans:
            span = inputs.spans.spans[number]
            is_whole = span.end - span.start == length
            if span.end - span.start > 1 and not _has_children(span, work):
                continue
            _normalize(inputs, number, work)
            kept = _keep_symbols(inputs, span, first_token, is_whole, work)
            count = _find_binary_edges(inputs, span, out, work) if kept.symbols else 0
            if count < 0 or e + count + most_besides_binary > min(len(out.edges), _FIELD):
                return sentence
            _sort(work.waiting, count)
            first_lower = n
            first_edge = e
            n, e = _write_lower_nodes(inputs, number, first_token, kept, work, count, out, n, e)
            count = _find_upper_edges(inputs, span, is_whole, kept, work, out, first_lower, n)
            if _all_pass(work.waiting, count, n - first_lower):
                of_passing = inputs.label_scores[number, labels.symbols + NO_CHAIN] - work.log_z[_OF_CHAINS]
                for own in range(first_edge, e):
                    out.log_weight[own] += of_passing
                work.uppers[span.end - span.start, span.start, 0] = first_lower
            else:
                _sort(work.waiting, count)
                work.uppers[span.end - span.start, span.start, 0] = n
                n, e = _write_upper_nodes(inputs, number, work, count, out, n, e)
            work.uppers[span.end - span.start, span.start, 1] = n

        has_root = length > 0 and work.uppers[length, 0, 0] < work.uppers[length, 0, 1]
        forests.first_node[sentence + 1] = forests.first_node[sentence] + (n if has_root else 0)
        forests.first_edge[sentence + 1] = forests.first_edge[sentence] + (e if has_root else 0)
        for number in own_spans:
            span = inputs.spans.spans[number]
            work.uppers[span.end - span.start, span.start, 0] = 0
            work.uppers[span.end - span.start, span.start, 1] = 0
        first_token += length
    return len(inputs.lengths)


@inline
def _sort(keys: np.ndarray, count: int) -> None:
    """Sort the first `count` keys by Shell's method, which compiles quickly and suits the few edges of most spans."""
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            key = keys[i]
            j = i
            while j >= gap and keys[j - gap] > key:
                keys[j] = keys[j - gap]
                j -= gap
            keys[j] = key
        gap //= 3


@inline
def _has_children(span: np.record, work: _Workspace) -> bool:
    """Say whether any split has nodes on both of its sides."""
    width = span.end - span.start
    for split in range(1, width):
        has_left = work.uppers[split, span.start, 0] < work.uppers[split, span.start, 1]
        middle = span.start + split
        if has_left and work.uppers[width - split, middle, 0] < work.uppers[width - split, middle, 1]:
            return True
    return False


@inline
def _all_pass(waiting: np.ndarray, count: int, lower_nodes: int) -> bool:
    """Say whether a span's upper edges do nothing but pass each of its lower nodes."""
    passing = 0
    for i in range(count):
        passing += (waiting[i] >> _FIELD_BITS) & _FIELD == PASS + 1
    return passing == count == lower_nodes


@inline
def _key(major: int, middle: int, minor: int) -> int:
    return (np.int64(major) << 2 * _FIELD_BITS) | (np.int64(middle) << _FIELD_BITS) | minor  # type: ignore[return-value]


@inline
def _symbol_range(labels: LabelSet, span: np.record) -> tuple[int, int]:
    if span.end - span.start == 1:
        return 0, labels.tags
    return labels.tags, labels.symbols


@inline
def _softmax(scores: np.ndarray, number: int, start: int, end: int, probability: np.ndarray) -> float:
    """Write the probabilities of these labels of a span, and return their log Z."""
    row = number * scores.shape[1]
    some_score = scores[number, start]  # the idle lanes count as having this score
    excess = spread(scores, 0)
    for label in range(start, end, LANES):
        excess = maximum(excess, first(load(scores, row + label) - some_score, end - label))
    peak = some_score + largest(excess)
    summed = spread(probability, 0)
    for label in range(start, end, LANES):
        weight = first(exp(maximum(load(scores, row + label) - peak, _LEAST_LOG_PROBABILITY)), end - label)
        store(probability, label, weight)
        summed += weight
    z = total(summed)
    for label in range(start, end, LANES):
        store(probability, label, load(probability, label) * (1 / z))
    return peak + np.log(z)


@inline
def _normalize(inputs: EdgeInputs, number: int, work: _Workspace) -> None:
    labels = inputs.labels
    start, end = _symbol_range(labels, inputs.spans.spans[number])
    last_class = labels.symbols + labels.classes
    work.log_z[_OF_SYMBOLS] = _softmax(inputs.label_scores, number, start, end, work.probability)
    work.log_z[_OF_CHAINS] = _softmax(inputs.label_scores, number, labels.symbols, last_class, work.probability)


@inline
def _passing_probability(inputs: EdgeInputs, span: np.record, is_whole: bool, symbol: int, work: _Workspace) -> float:
    """Return the probability that no chain stands above the symbol, or 0 if that is not allowed.

    The root must be on top of the whole sentence, and cannot be on top of any other span.
    """
    symbols = inputs.labels.symbols
    if (symbol == symbols - 1) != is_whole or not is_allowed(
        inputs.mask, span.end - span.start, span.start, symbols + symbol
    ):
        return 0.0
    return work.probability[symbols + NO_CHAIN]


@inline
def _chain_probability(
    inputs: EdgeInputs, span: np.record, is_whole: bool, chain: np.record, work: _Workspace
) -> float:
    symbols = inputs.labels.symbols
    if not is_allowed(inputs.mask, span.end - span.start, span.start, 2 * symbols + chain.column):
        return 0.0
    return pointer(work.probability)[chain.label] * ((chain.parent == symbols - 1) == is_whole)


@inline
def _keep_symbols(inputs: EdgeInputs, span: np.record, first_token: int, is_whole: bool, work: _Workspace) -> _Kept:
    """Divide the span's marginal among the labellings that the grammar and the query allow, and prune its symbols.

    Most symbols are too improbable to look at, unless more than half of the probability is ruled out.
    """
    least = inputs.thresholds.node / max(2 * span.marginal, 1e-30)
    while True:
        count, z = _weigh_symbols(inputs, span, first_token, is_whole, least, work)
        if not (z < 0.5 and least > 0):
            break
        least = 0.0
    scale = span.marginal / z
    kept = 0
    for i in range(count):
        symbol = work.symbols[i]
        is_likely = work.joint[i] > 0 and work.joint[i] * scale >= inputs.thresholds.node
        if is_likely or symbol == span.gold_lower:
            work.symbols[kept] = symbol
            work.is_kept[symbol] = True
            kept += 1
    return _Kept(symbols=kept, scale=scale)


@inline
def _weigh_symbols(
    inputs: EdgeInputs, span: np.record, first_token: int, is_whole: bool, least: float, work: _Workspace
) -> tuple[int, float]:
    """List the allowed symbols whose probability reaches `least`. Return their number and the sum of their `joint`."""
    labels = inputs.labels
    start, end = _symbol_range(labels, span)
    count = 0
    z = 1e-300
    symbol = start - 1
    while symbol < end - 1:
        symbol += 1
        if span.gold_lower < 0:
            symbol += first_from(load(work.probability, symbol), least)
        if symbol >= end or (work.probability[symbol] < least and symbol != span.gold_lower):
            continue
        if symbol < labels.tags and inputs.candidates.weight[first_token + span.start, symbol] == 0:
            continue
        if not is_allowed(inputs.mask, span.end - span.start, span.start, symbol):
            continue
        above = _passing_probability(inputs, span, is_whole, symbol, work)
        for i in range(labels.rules.first_chain[symbol], labels.rules.first_chain[symbol + 1]):
            above += _chain_probability(inputs, span, is_whole, labels.chains[i], work)
        work.symbols[count] = symbol
        work.joint[count] = work.probability[symbol] * above
        z += work.joint[count]
        count += 1
    return count, z


@inline
def _find_binary_edges(inputs: EdgeInputs, span: np.record, out: _Output, work: _Workspace) -> int:
    """Put the span's binary edges in `waiting` as (rule, left, right). Return how many, or -1 if they do not fit."""
    rules = inputs.labels.rules
    width = span.end - span.start
    count = 0
    for split in range(1, width):
        first_right = work.uppers[width - split, span.start + split, 0]
        last_right = work.uppers[width - split, span.start + split, 1]
        if first_right == last_right:
            continue
        for left in range(work.uppers[split, span.start, 0], work.uppers[split, span.start, 1]):
            for right in range(first_right, last_right):
                pair = out.nodes[left].symbol * inputs.labels.symbols + out.nodes[right].symbol
                for r in range(rules.first_rule[pair], rules.first_rule[pair + 1]):
                    if work.is_kept[rules.symbols[rules.rule[r], 0]]:
                        if count == len(work.waiting):
                            return -1
                        work.waiting[count] = _key(rules.rule[r], left, right)
                        count += 1
    return count


@inline
def _write_lower_nodes(
    inputs: EdgeInputs,
    number: int,
    first_token: int,
    kept: _Kept,
    work: _Workspace,
    count: int,
    out: _Output,
    n: int,
    e: int,
) -> tuple[int, int]:
    """Write the span's lower nodes and their edges from node `n` and edge `e` on, and return the next free two.

    Rules are numbered in order of their parents, so the sorted edges come grouped by node.
    """
    labels = inputs.labels
    span = inputs.spans.spans[number]
    token = first_token + span.start
    i = 0
    for place in range(kept.symbols):
        symbol = work.symbols[place]
        work.is_kept[symbol] = False  # for the next span
        of_label = span.score + inputs.label_scores[number, symbol] - work.log_z[_OF_SYMBOLS]
        first_edge = e
        bias = 0.0
        if symbol < labels.tags:
            bias = np.log(inputs.candidates.weight[token, symbol])
            rule = labels.rules.first_lexical + inputs.candidates.rule[token, symbol]
            set_edge(out.edges[e], rule=rule, left=-1, right=-1, gold=symbol == span.gold_lower)
            out.log_weight[e] = of_label + inputs.grammar_weight * bias
            e += 1
        while i < count and labels.rules.symbols[work.waiting[i] >> 2 * _FIELD_BITS, 0] == symbol:
            rule = work.waiting[i] >> 2 * _FIELD_BITS
            left = (work.waiting[i] >> _FIELD_BITS) & _FIELD
            is_gold = rule == span.gold_rule and out.nodes[left].end == span.gold_split
            set_edge(out.edges[e], rule=rule, left=left, right=work.waiting[i] & _FIELD, gold=is_gold)
            out.log_weight[e] = of_label + inputs.grammar_weight * labels.log_probability[rule]
            e += 1
            i += 1
        if e > first_edge:
            set_node(out.nodes[n], symbol=symbol, start=span.start, end=span.end, first=first_edge, last=e)
            out.nodes[n].bias = bias
            n += 1
    return n, e


@inline
def _find_upper_edges(
    inputs: EdgeInputs,
    span: np.record,
    is_whole: bool,
    kept: _Kept,
    work: _Workspace,
    out: _Output,
    first_lower: int,
    last_lower: int,
) -> int:
    """Put the span's chains and passing edges in `waiting`, and return how many there are.

    Each is packed as (parent, rule + 1, child), so that a node's passing edge sorts first.
    """
    labels = inputs.labels
    count = 0
    for child in range(first_lower, last_lower):
        symbol = out.nodes[child].symbol
        of_symbol = kept.scale * work.probability[symbol]
        probability = _passing_probability(inputs, span, is_whole, symbol, work)
        is_gold = symbol == span.gold_lower and span.gold_chain < 0
        if is_gold or (probability > 0 and of_symbol * probability >= inputs.thresholds.node):
            work.waiting[count] = _key(symbol, PASS + 1, child)
            count += 1
        for i in range(labels.rules.first_chain[symbol], labels.rules.first_chain[symbol + 1]):
            chain = labels.chains[i]
            probability = _chain_probability(inputs, span, is_whole, chain, work)
            if (of_symbol * probability >= inputs.thresholds.node and probability > 0) or chain.rule == span.gold_chain:
                work.waiting[count] = _key(chain.parent, chain.rule + 1, child)
                count += 1
    return count


@inline
def _write_upper_nodes(
    inputs: EdgeInputs, number: int, work: _Workspace, count: int, out: _Output, n: int, e: int
) -> tuple[int, int]:
    labels = inputs.labels
    span = inputs.spans.spans[number]
    first_edge = e
    for i in range(count):
        parent = work.waiting[i] >> 2 * _FIELD_BITS
        rule = ((work.waiting[i] >> _FIELD_BITS) & _FIELD) - 1
        if rule == PASS:
            is_gold = parent == span.gold_lower and span.gold_chain < 0
            out.log_weight[e] = inputs.label_scores[number, labels.symbols + NO_CHAIN] - work.log_z[_OF_CHAINS]
        else:
            is_gold = rule == span.gold_chain
            of_class = inputs.label_scores[number, labels.symbols + labels.class_of_rule[rule]] - work.log_z[_OF_CHAINS]
            out.log_weight[e] = of_class + inputs.grammar_weight * labels.log_probability[rule]
        set_edge(out.edges[e], rule=rule, left=work.waiting[i] & _FIELD, right=-1, gold=is_gold)
        e += 1
        if i + 1 == count or work.waiting[i + 1] >> 2 * _FIELD_BITS != parent:
            set_node(out.nodes[n], symbol=parent, start=span.start, end=span.end, first=first_edge, last=e)
            first_edge = e
            n += 1
    return n, e
