"""A model splits raw text by its own stages, and by the English rules if it has no stage that finds tokens."""

from lveg.corpus.written import Written
from lveg.formats.english.rules import EnglishRules
from lveg.formats.tokenizer import Split, Stretch, Tokenizer
from lveg.models.model import Model
from lveg.models.stage import Batch


class ModelTokenizer(Tokenizer):
    def __init__(self, model: Model) -> None:
        self._model = model
        stages = model.writing("tokens")
        self._rules = None if stages else EnglishRules()
        self.scripts = stages[0].metadata["scripts"] if stages else EnglishRules.scripts
        self.name = f"its tokenizer for {_listed(list(self.scripts))}" if stages else EnglishRules.name

    def split(self, stretch: Stretch) -> Split:
        if self._rules:
            return self._rules.split(stretch)
        batch = Batch(queries=())
        batch.text = stretch
        return self._model.apply(batch, "tokens").tokens

    def expand(self, sentences: list[list[str]]) -> list[Written]:
        batch = Batch(queries=())
        batch.words = super().expand(sentences)
        return self._model.apply(batch, "words").words

    def ends_sentence(self, line: str) -> bool:
        return self._rules is not None and self._rules.ends_sentence(line)


def describe_tokenizer(model: Model) -> str:
    """Say how the model splits raw text, in words that can follow "raw text is split by"."""
    parts = [] if model.writing("tokens") else [EnglishRules.name]
    for stage in model.writing("tokens", "words"):
        origin = stage.metadata["origin"]
        parts.append(f"the {stage.name} of {origin}" if origin else stage.description)
    return ", and by ".join(parts)


def _listed(scripts: list[str]) -> str:
    return " and ".join(scripts) or "no script"
