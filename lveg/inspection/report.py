"""The text of `lveg inspect`."""

import numpy as np

from lveg.config import to_keys, to_toml
from lveg.errors import InputError
from lveg.inspection.space import Points, words_of_tags
from lveg.models.model import Model
from lveg.weights.family import Mixtures


def summary(model: Model, size: int, top: int) -> str:
    grammar, record = model.grammar, model.record
    lines = [f"{type(model).__name__}, {size / 1e6:.1f} MB, from epoch {record['epoch']}"]
    for name, data in record["data"].items():
        files = ", ".join(data["files"][:3]) + ", ..." * (len(data["files"]) > 3)
        lines.append(f"{name + ' data':<12}{files}: {data['sentences']:,} sentences, {data['words']:,} words")
    lines.append(
        "dev score   "
        + ", ".join(f"{name} {score:.2f}" for name, score in record["dev"].items() if name != "sentences")
    )
    lexical, unary, binary = np.bincount(grammar.rules.arity, minlength=3)
    lines.append(
        f"grammar     {len(grammar.symbols)} symbols, {len(grammar.tags)} tags, {len(grammar.lexicon.words):,} words"
    )
    lines.append(f"rules       {binary:,} binary, {unary:,} unary, {lexical:,} lexical")
    for name, member in model.members.items():
        own, form = member.settings.model, member.form
        parameters = sum(len(table.used) for table in member.tables.values())
        lines += [
            "",
            f"{name}: {own.family}{f' with {own.anchor} weights' * (own.anchor != 'none')}, {parameters:,} parameters",
        ]
        if isinstance(form, Mixtures):
            counts = np.bincount(form.components)
            spread = ", ".join(f"{counts[k]:,} rules with {k}" for k in np.flatnonzero(counts))
            lines.append(f"  components  {form.components.sum():,} in {own.dimension} dimensions: {spread}")
            sizes, names = form.components, [production.name for production in grammar.productions]
        else:
            lines.append(f"  subtypes    {form.subtypes.sum():,}")
            sizes, names = form.subtypes, [symbol.name for symbol in grammar.symbols[:-1]]
        if len(set(sizes[: len(names)].tolist())) > 1:
            lines += [f"  {sizes[i]:>10}  {names[i]}" for i in np.argsort(-sizes[: len(names)], kind="stable")[:top]]
    lines += [
        "",
        "symbols: " + " ".join(symbol.name for symbol in grammar.symbols),
        "",
        "settings:",
        to_toml(to_keys(model.settings)),
    ]
    return "\n".join(lines).rstrip()


def regions(symbol: str, points: Points, region: np.ndarray, top: int) -> str:
    lines = [
        f"{symbol}: {len(points.names):,} words or rules, by where they lie in its latent space, with their counts"
    ]
    for number in range(region.max() + 1):
        own = np.flatnonzero(region == number)
        centre = ", ".join(f"{x:.2f}" for x in points.positions[own].mean(0)[:8]) + ", ..." * (
            points.positions.shape[1] > 8
        )
        lines += [
            "",
            f"region {number + 1}: {points.counts[own].sum() / points.counts.sum():.0%} of uses, around ({centre})",
        ]
        lines += [f"  {points.counts[i]:>7,.0f}  {points.names[i]}" for i in own[:top]]
        lines += [f"           and {len(own) - top:,} more"] * (len(own) > top)
    return "\n".join(lines)


def neighbours(model: Model, word: str, top: int) -> str:
    word, found = model.grammar.lexicon.spell(word), []
    for tag, points in words_of_tags(model).items():
        for i in [points.names.index(form) for form in (word, word.lower()) if form in points.names][:1]:
            distance = np.linalg.norm(points.positions - points.positions[i], axis=1)
            nearest = [j for j in np.argsort(distance, kind="stable") if j != i][:top]
            lines = [f"  {distance[j]:6.3f}  {points.names[j]}" for j in nearest]
            found.append(
                (points.counts[i], "\n".join([f"{word} as {tag}, seen {points.counts[i]:,.0f} times", *lines]))
            )
    if not found:
        raise InputError(f"{word!r} was too rare in training to have a place of its own in any tag's space")
    return "\n\n".join(text for _, text in sorted(found, reverse=True))
