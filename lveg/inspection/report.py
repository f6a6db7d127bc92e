"""The text of `lveg inspect`."""

import numpy as np

from lveg.errors import InputError
from lveg.inspection.space import Points, words_of_tags
from lveg.models.member import Member
from lveg.models.model import Model
from lveg.settings.keys import to_keys
from lveg.settings.recipes import to_toml
from lveg.weights.forms import Mixtures


def summary(model: Model, file_size: int, top: int) -> str:
    grammar = model.grammar
    kind = "Parser" if model.settings.task == "parse" else "Tagger"
    lines = [f"{kind}, {file_size / 1e6:.1f} MB, from epoch {model.record.get('epoch')}"]
    for name, data in model.record.get("data", {}).items():
        files = _first_few(data["files"], 3)
        lines.append(f"{name + ' data':<11} {files}: {data['sentences']:,} sentences, {data['words']:,} words")
        if reading := data.get("reading"):
            lines += [
                f"{'':<12}{text}" for text in [*(f"read as {own}" for own in reading["formats"]), *reading["notes"]]
            ]
    scores = [f"{name} {score:.2f}" for name, score in model.record.get("dev", {}).items() if name != "sentences"]
    lexical, unary, binary = np.bincount(grammar.rules.arity, minlength=3)
    lines += [
        f"dev score   {', '.join(scores)}",
        f"grammar     {len(grammar.symbols)} symbols, {len(grammar.tags)} tags, {len(grammar.lexicon.words):,} words",
        f"rules       {binary:,} binary, {unary:,} unary, {lexical:,} lexical",
    ]
    if model.pruner:
        parameters = sum(values.size for values in model.pruner.values.values())
        lines.append(f"pruner      {model.settings.forest.pruner}, {parameters:,} parameters")
    error = model.record.get("calibration_error", {})
    if error.keys() >= {"before", "after"}:
        lines.append(f"calibration error on dev {error['after']:.3f}, from {error['before']:.3f}")
    for name, member in model.members.items():
        lines += ["", *_member_summary(name, member, top)]
    lines += ["", "symbols: " + " ".join(symbol.name for symbol in grammar.symbols)]
    lines += ["", "settings:", to_toml(to_keys(model.settings))]
    return "\n".join(lines).rstrip()


def regions(symbol: str, points: Points, region: np.ndarray, top: int) -> str:
    title = f"{symbol}: {len(points.names):,} words or rules, by where they lie in its latent space, with their counts"
    lines = [title]
    for number in range(region.max() + 1):
        own = np.flatnonzero(region == number)
        share = points.counts[own].sum() / points.counts.sum()
        centre = _first_few([f"{x:.2f}" for x in points.positions[own].mean(0)], 8)
        lines += ["", f"region {number + 1}: {share:.0%} of uses, around ({centre})"]
        lines += [f"  {points.counts[i]:>7,.0f}  {points.names[i]}" for i in own[:top]]
        if len(own) > top:
            lines.append(f"           and {len(own) - top:,} more")
    return "\n".join(lines)


def neighbours(model: Model, word: str, top: int) -> str:
    """A list for each of the word's tags, commonest first."""
    word = model.grammar.lexicon.spell(word)
    lists = []
    for tag, points in words_of_tags(model).items():
        name = word if word in points.names else word.lower()
        if name not in points.names:
            continue
        own = points.names.index(name)
        distance = np.linalg.norm(points.positions - points.positions[own], axis=1)
        nearest = [other for other in np.argsort(distance, kind="stable") if other != own]
        lines = [f"{word} as {tag}, seen {points.counts[own]:,.0f} times"]
        lines += [f"  {distance[other]:6.3f}  {points.names[other]}" for other in nearest[:top]]
        lists.append((points.counts[own], "\n".join(lines)))
    if not lists:
        raise InputError(f"{word!r} was too rare in training to have a place of its own in any tag's space")
    return "\n\n".join(text for _, text in sorted(lists, reverse=True))


def _member_summary(name: str, member: Member, top: int) -> list[str]:
    grammar = member.weights.grammar
    settings = member.settings.model
    form = member.form
    kind = settings.family if settings.anchor == "none" else f"{settings.family} with {settings.anchor} weights"
    parameters = sum(len(table.used) for table in member.tables.values())
    lines = [f"{name}: {kind}, {parameters:,} parameters"]
    if isinstance(form, Mixtures):
        rules_with = np.bincount(form.components)
        spread = ", ".join(f"{rules_with[k]:,} rules with {k}" for k in np.flatnonzero(rules_with))
        lines.append(f"  components  {form.components.sum():,} in {len(form.means)} dimensions: {spread}")
        names = [production.name for production in grammar.productions]
        sizes = form.components[: len(names)]
    else:
        lines.append(f"  subtypes    {form.subtypes.sum():,}")
        names = [symbol.name for symbol in grammar.symbols[: grammar.root_symbol]]
        sizes = form.subtypes[: len(names)]
    if len(set(sizes.tolist())) > 1:
        largest = np.argsort(-sizes, kind="stable")[:top]
        lines += [f"  {sizes[i]:>10}  {names[i]}" for i in largest]
    return lines


def _first_few(items: list[str], count: int) -> str:
    shown = items if len(items) <= count else [*items[:count], "..."]
    return ", ".join(shown)
