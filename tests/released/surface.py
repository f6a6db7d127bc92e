"""The public surface as data.

    python -m tests.released.surface > tests/released/surface.json

records that of the installed lveg. Do that for a release, and only once the tests pass with the record before it.
"""

import argparse
import contextlib
import inspect
import io
import json
import pkgutil
import tempfile
from pathlib import Path
from unittest.mock import patch

import lveg
from lveg.cli import main
from lveg.settings.fields import choices_of
from lveg.settings.keys import all_fields
from lveg.settings.recipes import recipes

CALLABLES = [
    "lveg:load",
    "lveg:read_trees",
    "lveg:train",
    "lveg:InputError",
    "lveg:Tree",
    "lveg:Tree.from_string",
    "lveg:Tree.words",
    "lveg:Tree.tags",
    "lveg:Tree.spans",
    "lveg:Tree.subtrees",
    "lveg:Tree._repr_svg_",
    "lveg:Parser.parse",
    "lveg:Parser.parse_many",
    "lveg:Parser.kbest",
    "lveg:Parser.log_prob",
    "lveg:Parser.predict",
    "lveg:Tagger.tag",
    "lveg:Tagger.tag_many",
    "lveg:Tagger.tag_with_confidence",
    "lveg:Tagger.predict",
    "lveg.adapters.nltk:to_nltk",
    "lveg.adapters.nltk:from_nltk",
    "lveg.adapters.nltk:NltkParser",
    "lveg.adapters.nltk:NltkParser.parse",
    "lveg.adapters.nltk:NltkParser.parse_sents",
    "lveg.adapters.nltk:NltkTagger",
    "lveg.adapters.nltk:NltkTagger.tag",
    "lveg.adapters.nltk:NltkTagger.tag_sents",
    "lveg.adapters.spacy:Component",
    "lveg.adapters.spacy:make_component",
]
VERBS = ["train", "parse", "tag", "eval", "draw", "inspect", "data", "tune"]
_STORED = Path(__file__).parents[1] / "stored" / "format-1" / "demo"


def signature_of(name):
    """Each parameter's name, kind and default. A parameter that must be given has the default None."""
    found = []
    for parameter in inspect.signature(pkgutil.resolve_name(name)).parameters.values():
        default = None if parameter.default is parameter.empty else repr(parameter.default)
        found.append({"name": parameter.name, "kind": parameter.kind.name, "default": default})
    return found


def arguments_of(verb):
    """The verb's flags by name, and its other arguments by position."""
    with patch.object(argparse.ArgumentParser, "parse_intermixed_args", autospec=True) as parse:
        parse.side_effect = KeyboardInterrupt
        main([verb])
    found = {}
    position = 0
    for action in parse.call_args.args[0]._actions:
        position += not action.option_strings
        for name in action.option_strings or [f"argument {position}"]:
            found[name] = {
                "values": action.nargs,
                "repeats": isinstance(action, argparse._AppendAction),
                "required": action.required,
                "default": action.default,
                "choices": action.choices and list(action.choices),
            }
    return found


def setting_values():
    """For each key, values that it accepts: all its choices, or its default and the ends of its range."""
    found = {}
    for key, field in all_fields().items():
        ends = [end for end in field.metadata.get("range", ()) if end < float("inf")]
        found[key] = choices_of(field) or [field.default, *ends]
    return found


def _printed(*argv):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([str(argument) for argument in argv]) == 0
    return out.getvalue()


def _keys(value, path):
    """The path to each key in a JSON value, with the type of what it holds."""
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, f"{path}[]")}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in _keys(item, f"{path}.{name}")}
    return {f"{path}: {type(value).__name__}"}


def json_keys():
    """The keys of all the JSON that the commands write."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        files = {
            "words": "The dog ran .",
            "gold": "(S (NP (N a)) (VP (V b) (N c)))",
            "guess": "(S (NP (N a) (N b)) (VP (N c)))",
            "tags": "a/N b/V",
            "params": "LABELED 1",
        }
        for name, text in files.items():
            (folder / name).write_text(text + "\n")
        words, gold, guess, tags, params = (folder / name for name in files)
        parse = ["parse", _STORED / "gaussian", words, "--format", "json"]
        data = [_STORED / "train.ptb", "--dev", _STORED / "dev.ptb", "--workers", 1, "--set", "train.epochs=1"]
        _printed("train", *data, "--out", folder / "run")
        _printed("train", *data, "--out", folder / "tagger", "--config", "tagger")
        _printed("tune", *data, "--out", folder / "tune", "--config", "parser-lvg-d", "--search", "beam", "--trials", 1)
        outputs = {
            "parse": _printed(*parse),
            "parse --kbest --confidence": _printed(*parse, "--kbest", 2, "--confidence"),
            "eval": _printed("eval", gold, guess, "--json"),
            "eval --details --against": _printed("eval", gold, guess, "--json", "--details", "--against", gold),
            "eval --params": _printed("eval", gold, guess, "--json", "--params", params),
            "eval --train --details": _printed("eval", tags, tags, "--json", "--train", tags, "--details"),
            "metrics.jsonl": (folder / "run" / "metrics.jsonl").read_text(),
            "a tagger's metrics.jsonl": (folder / "tagger" / "metrics.jsonl").read_text(),
            "trials.jsonl": (folder / "tune" / "trials.jsonl").read_text(),
        }
    return {name: sorted(_keys([*map(json.loads, text.splitlines())], "")) for name, text in outputs.items()}


def _one_entry_a_line(table):
    lines = [f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in table.items()]
    return "{\n" + ",\n".join(lines) + "\n}"


if __name__ == "__main__":
    surface = {
        "names": {"exported": lveg.__all__, "recipes": list(recipes())},
        "signatures": {name: signature_of(name) for name in CALLABLES},
        "arguments": {f"{verb} {name}": entry for verb in VERBS for name, entry in arguments_of(verb).items()},
        "settings": setting_values(),
        "json": json_keys(),
    }
    print("{\n" + ",\n".join(f'"{part}": {_one_entry_a_line(table)}' for part, table in surface.items()) + "\n}")
