"""Read and write a JSON object on each line, with lists of tokens and of tags, as in Hugging Face datasets."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lveg.corpus.tagged import by_column, joined_cells, names_in, tag_columns, with_features
from lveg.errors import InputError
from lveg.formats.format import Format, Sentence
from lveg.formats.lines import SPACE, cell_of
from lveg.registry import FORMATS
from lveg.settings.sections import DataSettings

_WORD_KEYS = ("tokens", "words")
_USUAL_COLUMNS = ("upos", "xpos")  # as `data.column`, these need not be keys
_LIST_OF_WORDS = re.compile(rf'"(?:{"|".join(_WORD_KEYS)})"\s*:\s*\[')
_UNSAFE = re.compile("[\x85\u2028\u2029\ud800-\udfff]")  # other programs cut a line at the first three


def json_line(record: dict[str, Any]) -> str:
    """Write a record on one line, however a reader finds the ends of lines."""
    text = json.dumps(record, ensure_ascii=False)
    return (text if text.isascii() else _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)) + "\n"


@dataclass(frozen=True, kw_only=True)
class _Record(Sentence):
    fields: dict[str, Any]
    other_fields: dict[str, Any]  # all but the features

    def content(self) -> str:
        return f"{self.line} {self.fields}"


@FORMATS.register("jsonl")
class JsonLines(Format):
    description = "JSON lines"
    example = '{"id": 7, "tokens": ["Time", "flies", "."], "pos_tags": ["NN", "VBZ", "."]}\n'
    recognition_order = 4
    since_reading = 3
    bytes_per_word = 16
    has_columns = True

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        return cls.is_unmistakable(lines[0])

    @classmethod
    def is_unmistakable(cls, line: str) -> bool:
        return line.startswith('{"') and bool(_LIST_OF_WORDS.search(line))

    def feed(self, number: int, line: str) -> list[Sentence]:
        if not line.strip(SPACE):
            return [_Record(words=[], file=self.file, line=number, fields={}, other_fields={})]
        try:
            fields = _parsed(line)
            words = _words_of(fields)
            data = self.options.data
            words = with_features(words, [_feature_of(fields, words, name) for name in names_in(data.features)])
            tags = _tags_of(fields, words, data) if self.options.with_tags and words else None
        except InputError as error:
            raise InputError(error.cause, self.file, number) from None
        self.check_length(len(words), number)
        others = _without_features(fields, data)
        return [_Record(words=words, file=self.file, line=number, tags=tags, fields=fields, other_fields=others)]

    @classmethod
    def write_tags(
        cls, sentence: Sentence, tags: Sequence[str], posteriors: Sequence[float] | None, column: str
    ) -> str:
        """Return the record with its tags replaced, or added if it had none. Tags that were numbers stay numbers."""
        assert isinstance(sentence, _Record)
        if not sentence.fields:
            return "\n"
        fields = dict(sentence.fields)
        columns = by_column(tags, column)
        for name, values in columns.items():
            key = name
            if len(columns) == 1:
                key = _key_of_tags(sentence.other_fields, len(tags), name) or _usual_key(name)
            given = sentence.fields.get(key)
            are_numbers = isinstance(given, list) and all(type(tag) is int for tag in given)
            are_numbers = are_numbers and all(re.fullmatch("-?[0-9]{1,9}", tag) for tag in values)
            fields[key] = list(map(int, values)) if are_numbers else values
        if posteriors is not None:
            fields["posteriors"] = [round(posterior, 6) for posterior in posteriors]
        return json_line(fields)


def _parsed(line: str) -> dict[str, Any]:
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the line is not JSON: {getattr(error, 'msg', 'it is too large or too deep')}") from None
    if not isinstance(fields, dict):
        raise InputError("the line must be a JSON object, between braces")
    return fields


def _words_of(fields: dict[str, Any]) -> list[str]:
    words = next((fields[key] for key in _WORD_KEYS if key in fields), None)
    if not isinstance(words, list) or not all(isinstance(word, str) and word and "\0" not in word for word in words):
        raise InputError('the object needs a list of "tokens" or of "words", each of them some text')
    return words


def _without_features(fields: dict[str, Any], data: DataSettings) -> dict[str, Any]:
    return {key: own for key, own in fields.items() if key not in names_in(data.features)} if data.features else fields


def _usual_key(column: str) -> str:
    return "tags" if column in _USUAL_COLUMNS or column.isdecimal() else column


def _feature_of(fields: dict[str, Any], words: list[str], name: str) -> list[str]:
    if name not in _lists_of_tags(fields, len(words)):
        raise InputError(f"data.features names {name[:40]!r}, and the object has no such list for its tokens")
    return list(map(str, fields[name]))


def _tags_of(fields: dict[str, Any], words: list[str], data: DataSettings) -> list[str]:
    """Several columns must each be a key, while a single one may be guessed."""
    names = tag_columns(data.column)
    if len(names) == 1:
        return _lone_tags_of(_without_features(fields, data), words, data.column)
    keys = _lists_of_tags(fields, len(words))
    if missing := [name for name in names if name not in keys]:
        raise InputError(f"data.column names {missing[0][:40]!r}, and the object has no such list for its tokens")
    return joined_cells([[cell_of(str(value)) for value in fields[name]] for name in names])


def _lone_tags_of(fields: dict[str, Any], words: list[str], column: str) -> list[str]:
    if key := _key_of_tags(fields, len(words), column):
        return list(map(str, fields[key]))
    wanted = "" if column in _USUAL_COLUMNS else f" named {column[:40]!r}"
    if keys := _lists_of_tags(fields, len(words)):
        cause = f"the object has no list of tags{wanted}" if wanted else "the object has several lists of tags"
        raise InputError(f"{cause}; data.column chooses among {', '.join(key[:40] for key in keys[:20])}")
    raise InputError(f"the object has no list{wanted} with a tag for each of its {len(words)} tokens")


def _key_of_tags(fields: dict[str, Any], count: int, column: str) -> str | None:
    """Return the key that `column` names. By default that is "tags", or else the only list that could be tags."""
    keys = _lists_of_tags(fields, count)
    if column in keys:
        return column
    if column not in _USUAL_COLUMNS:
        return None
    return "tags" if "tags" in keys else keys[0] if len(keys) == 1 else None


def _lists_of_tags(fields: dict[str, Any], count: int) -> list[str]:
    lists = {key: own for key, own in fields.items() if isinstance(own, list) and len(own) == count}
    are_tags = {key: all(type(tag) in (str, int) and tag != "" for tag in own) for key, own in lists.items()}
    return [key for key in lists if are_tags[key] and key not in _WORD_KEYS]
