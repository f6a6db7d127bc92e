"""Read raw text. Its layout cuts it into stretches, and a tokenizer cuts those into sentences and words."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from lveg.corpus.scripts import letters_by_script, script_of
from lveg.corpus.written import Written
from lveg.formats.english.rules import EnglishRules
from lveg.formats.format import Format, ReadOptions, Sentence
from lveg.formats.layout import ITEM, MARKDOWN_HEADING, begins_anew, is_list, wrapped_width
from lveg.formats.lines import SPACE
from lveg.formats.offsets import Locator, Place
from lveg.formats.tokenizer import WINDOW, Stretch
from lveg.registry import FORMATS

_FEWEST_FOREIGN_LETTERS = 4  # in a sentence, to warn of their script

_log = logging.getLogger("lveg")


@dataclass(frozen=True, kw_only=True)
class RawSentence(Sentence):
    tokenized: Written  # without its spaces, which few callers need
    place: Place  # of the tokens
    opens_paragraph: bool

    def content(self) -> str:
        return f"{super().content()} {self.as_written()}"

    def as_written(self) -> Written:
        spaces = [end < start for (_, end), (start, _) in pairwise(self.place.offsets)]
        spaces.append(self.place.is_before_space)
        return self.tokenized._replace(spaces=spaces, opens_paragraph=self.opens_paragraph)


@FORMATS.register("text")
class RawText(Format):
    """In raw text a sentence may run over lines, but not past an empty one. Its line is that of its first word."""

    description = "raw text"
    example = "Time flies.\n"
    needs_whole_lines = False

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._tokenizer = options.tokenizer or EnglishRules()
        self._locator = Locator()
        self._lines: list[str] = []  # those that are held until a sentence is known to end
        self._held = 0  # their characters, with a space between lines
        self._width = 0  # of the paragraph's widest line so far
        self._opens_paragraph = True
        self._is_inside_line = False
        self._familiar: set[str] = set()  # the characters that have proved not to be of a foreign script

    def receive(self, raw: str) -> None:
        self._locator.extend(raw)

    def feed(self, number: int, line: str) -> list[Sentence]:
        if self._is_inside_line:
            sentences = self._hold_more(line.rstrip(SPACE))
            self._is_inside_line = False
        elif text := line.strip(SPACE):
            sentences = self._hold_line(text)
        else:
            sentences = self.finish()
            self._width = 0
            self._opens_paragraph = True
        if self._lines and (MARKDOWN_HEADING.match(self._lines[-1]) or self._tokenizer.ends_sentence(self._lines[-1])):
            sentences += self.finish()
        return sentences

    def feed_unfinished(self, piece: str) -> list[Sentence]:
        if self._is_inside_line:
            return self._hold_more(piece)
        text = piece.lstrip(SPACE)
        self._is_inside_line = bool(text)
        return self._hold_line(text) if text else []

    def pause(self) -> list[Sentence]:
        """End the current sentence even with no full stop, since the pipe's writer may be waiting for its answer."""
        return self.finish()

    def finish(self) -> list[Sentence]:
        lines = self._lines
        self._lines = []
        self._held = 0
        if not any(lines):
            return []
        texts = lines if len(lines) > 1 and is_list(lines) else [" ".join(lines)]
        return [sentence for text in texts for sentence in self._sentences_of(Stretch(text, is_whole=True))[0]]

    def _hold_line(self, text: str) -> list[Sentence]:
        self._width = max(self._width, wrapped_width(text))
        lines = self._lines
        is_anew = lines and begins_anew(text, lines[-1], self._width, is_in_item=bool(ITEM.match(lines[0])))
        sentences = self.finish() if is_anew else []
        self._held += bool(self._lines)
        self._lines.append("")
        return sentences + self._hold_more(text)

    def _hold_more(self, text: str) -> list[Sentence]:
        """Lengthen the last line, and split whole windows of the text until less than one is held.

        A window begins with a sentence and has a fixed length, so the result does not depend on how the file was read.
        """
        self._lines[-1] += text
        self._held += len(text)
        if self._held <= WINDOW:
            return []
        held = " ".join(self._lines)
        last_line = len(held) - len(self._lines[-1])
        sentences = []
        start = 0
        while len(held) - start > WINDOW:
            found, used = self._sentences_of(Stretch(held[start : start + WINDOW], is_whole=False))
            sentences += found
            start += used
        self._lines = [held[start:]] if start >= last_line else [held[start : last_line - 1], held[last_line:]]
        self._held = len(held) - start
        return sentences

    def _sentences_of(self, stretch: Stretch) -> tuple[list[Sentence], int]:
        """Return the stretch's settled sentences, and how many of its characters they take up."""
        split = self._tokenizer.split(stretch)
        sentences = list(map(self._located, self._tokenizer.expand(split.sentences)))
        self._warn_of_foreign_scripts(stretch.text, sentences)
        return sentences, split.used

    def _located(self, tokenized: Written) -> Sentence:
        place = self._locator.locate(tokenized.tokens)
        offsets = place.offsets
        if expansions := tokenized.expansions:
            offsets = [own for token, own in enumerate(offsets) for _ in range(len(expansions.get(token, " ")))]
        opens_paragraph = self._opens_paragraph
        self._opens_paragraph = False
        return RawSentence(
            words=tokenized.words,
            file=self.file,
            line=place.line,
            offsets=offsets,
            tokenized=tokenized,
            place=place,
            opens_paragraph=opens_paragraph,
        )

    def _warn_of_foreign_scripts(self, text: str, sentences: Sequence[Sentence]) -> None:
        """Warn, once for each script, of a sentence that is mostly in scripts that the tokenizer does not know."""
        warned = self.options.findings.foreign_scripts
        accepted = {"", *self._tokenizer.scripts, *warned}
        unfamiliar = set(text) - self._familiar
        self._familiar.update(character for character in unfamiliar if script_of(character) in accepted)
        if unfamiliar <= self._familiar:
            return
        for sentence in sentences:
            letters = letters_by_script(Counter("".join(sentence.words)))
            foreign = [script for script, _ in letters.most_common() if script not in accepted]
            count = sum(letters[script] for script in foreign)
            if count >= _FEWEST_FOREIGN_LETTERS and 2 * count > letters.total():
                cause = (
                    f"the model has no tokenizer for the {foreign[0]} script, and split it by {self._tokenizer.name}"
                )
                advice = "give it tokenized text, or train a model on such text"
                _log.warning("%s:%d: %s; %s", self.file, sentence.line, cause, advice)
                warned.update(foreign)
                accepted.update(foreign)
