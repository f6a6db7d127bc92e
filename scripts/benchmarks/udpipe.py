"""UDPipe 1 is the peer for CoNLL-U. Its tokenizer and its tagger are trained apart, so that each has its own cost.

As a command, this trains one of them with UDPipe's own defaults: `udpipe.py tokenizer|tagger TRAIN DEV MODEL`.
"""

import gzip
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

PARTS = ("tokenizer", "tagger")


def conllu_text(file: Path) -> str:
    content = file.read_bytes()
    return (gzip.decompress(content) if file.suffix == ".gz" else content).decode()


def train(part: str, train_file: Path, dev_file: Path, model: Path) -> None:
    """Train one part. As in lveg, dev chooses the best epoch."""
    from ufal import udpipe

    error = udpipe.ProcessingError()
    options = [udpipe.Trainer.DEFAULT if own == part else udpipe.Trainer.NONE for own in (*PARTS, "parser")]
    trained = udpipe.Trainer.train("morphodita_parsito", _sentences(train_file), _sentences(dev_file), *options, error)
    if error.occurred():
        raise SystemExit(error.message)
    model.write_bytes(trained)


class Udpipe:
    def __init__(self, tokenizer: Path, tagger: Path) -> None:
        from ufal import udpipe

        self._tokenizer = udpipe.Model.load(str(tokenizer))
        self._tagger = udpipe.Model.load(str(tagger))

    def sentences(self, text: str) -> list[Any]:
        reader = self._tokenizer.newTokenizer("")
        reader.setText(text)
        return _read(reader)

    def conllu(self, text: str) -> str:
        """Split the text and tag it."""
        from ufal import udpipe

        writer = udpipe.OutputFormat.newConlluOutputFormat()
        sentences = self.sentences(text)
        for sentence in sentences:
            self._tagger.tag(sentence, "")
        return "".join(map(writer.writeSentence, sentences))


class Tagger:
    """This runs UDPipe's tagger alone, on words that are given."""

    def __init__(self, model: Path) -> None:
        from ufal import udpipe

        self._model = udpipe.Model.load(str(model))
        self._new_sentence = udpipe.Sentence

    def predict(self, sentences: Sequence[Sequence[str]]) -> list[list[str]]:
        """Return each word's UPOS, features and lemma, between tabs."""
        tags = []
        for words in sentences:
            sentence = self._new_sentence()
            for word in words:
                sentence.addWord(word)
            self._model.tag(sentence, "")
            tags.append([f"{own.upostag}\t{own.feats or '_'}\t{own.lemma}" for own in list(sentence.words)[1:]])
        return tags


def _sentences(file: Path) -> Any:
    from ufal import udpipe

    reader = udpipe.InputFormat.newConlluInputFormat()
    reader.setText(conllu_text(file))
    return udpipe.Sentences(_read(reader))


def _read(reader: Any) -> list[Any]:
    from ufal import udpipe

    sentences = []
    while reader.nextSentence(sentence := udpipe.Sentence()):
        sentences.append(sentence)
    return sentences


if __name__ == "__main__":
    train(sys.argv[1], *map(Path, sys.argv[2:]))
