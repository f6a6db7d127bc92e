"""Past each limit there is a refusal that names it. Most are lowered here, so that the inputs can be small."""

import gc
import gzip
import re
import sys
import tracemalloc
import unicodedata
from pathlib import Path

import pytest

import lveg
from lveg import limits
from lveg.settings.keys import all_fields
from tests.support.demo import DEV, demo_model, demo_run

ROW = "{}\ta\t_\tX\t_\t_\t_\t_\t_\t_\n"
TREE = "(S (A a) (B b))\n"


@pytest.fixture
def lower(monkeypatch):
    def lower(name, value):
        for module in [own for key, own in sys.modules.items() if key.startswith("lveg") and hasattr(own, name)]:
            monkeypatch.setattr(module, name, value)

    demo_run("tagger")  # and with it, every module is imported
    return lower


@pytest.mark.parametrize(
    ("form", "text"),
    [
        ("tokens", "a " * 60),
        ("tagged", "a/X " * 60),
        ("underscores", "a_X " * 60),
        ("columns", "a X\n" * 60),
        ("vertical", "a\tX\ta\n" * 60),
        ("csv", "a,X\n" * 60),
        ("conllu", "".join(map(ROW.format, range(1, 61)))),
        ("conllu", "# a comment\n" * 60),
        ("trees", "(S" + " (X a)\n" * 60 + ")"),
        ("discbracket", "(S" + "".join(f" (X {i}=a)" for i in range(60)) + ")"),
        ("export", "#BOS 1\n" + "a X -- -- 0\n" * 60),
        ("tiger", "<s>" + "".join(f'<t id="{i}" word="a" pos="X"/>' for i in range(60))),
    ],
)
def test_a_sentence_of_too_many_words_is_refused_in_every_format(command, write, lower, form, text):
    lower("MAX_SENTENCE", 50)
    lower("MAX_CROSSING_NODES", 50)
    status, _, said = command("tag", demo_run("tagger"), write(text), "--input", form)
    assert status == 2 and re.search("input.txt:1: .*limit of 50 ", said)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("piped", [False, True])
def test_a_corpus_that_would_be_held_is_refused_by_its_unpacked_size(command, write, lower, packed, piped):
    lower("MAX_HELD_BYTES", 1000)
    content = (gzip.compress if packed else bytes)(TREE.encode() * 100)
    status, _, said = command("eval", write(TREE, "gold"), "-" if piped else write(content), stdin=content)
    assert status == 2 and "limit of 1,000 bytes" in said


@pytest.mark.parametrize(
    ("name", "recipe"),
    [
        ("MAX_TAGS", "tagger"),
        ("MAX_SYMBOLS", "parser"),
        ("MAX_MEMBERS", "parser-product"),
        ("MAX_EXTENDS", "parser-fast"),
    ],
)
def test_training_refuses_too_much_of_anything(command, lower, tmp_path, name, recipe):
    lower(name, 1)
    status, _, said = command("train", DEV, "--out", tmp_path, "--config", recipe, "--workers", 1)
    assert status == 2 and re.search("(limit (is|of)|at most) 1( |:)", said)


@pytest.mark.parametrize("flags", [["--kbest", 10**6], ["--workers", 10**5], ["--set", f"lexicon.max_tags={10**20}"]])
def test_a_huge_number_is_refused(command, flags):
    status, _, said = command("parse", demo_run(), *flags)
    assert status == 2 and "at most" in said


def test_a_folder_of_too_many_files_is_refused(command, write, lower, tmp_path):
    lower("MAX_FILES", 2)
    for name in "abc":
        write(TREE, f"corpus/{name}")
    assert "limit of 2 files" in command("draw", tmp_path / "corpus")[2]


def test_a_tree_too_large_for_text_can_still_be_a_picture(command, write):
    path = write("(S (N a) " * 5000 + ")" * 5000)
    assert [command("draw", path, "--format", form)[0] for form in ("text", "svg")] == [2, 0]


def test_every_number_among_the_settings_has_an_upper_bound():
    numbers = [field.metadata for field in all_fields().values() if field.type in (int, float)]
    bounds = [max(number.get("choices") or number["range"]) for number in numbers]
    assert len(bounds) > 60 and max(bounds) <= 1e30


def test_the_manual_lists_every_limit():
    _, _, section = (Path(__file__).parents[1] / "docs" / "input.md").read_text().partition("## Limits")
    assert [name for name, value in vars(limits).items() if name.isupper() and f" {value:,} " not in section] == []


@pytest.mark.parametrize("recipe", ["parser", "tagger"])
def test_long_tokens_are_not_kept_in_any_cache(recipe):
    model = demo_model(recipe)
    model.predict([["A", "ü" * 99]])
    tracemalloc.start()
    model.predict([["A", f"{number}ü" * 5000] for number in range(200)])
    gc.collect()
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 200_000


def test_a_long_run_of_combining_marks_is_normalized_in_parts(monkeypatch):
    sizes = []
    whole = unicodedata.normalize
    monkeypatch.setattr(unicodedata, "normalize", lambda form, text: sizes.append(len(text)) or whole(form, text))
    token = "a" + "\u0301\u0316" * 5000
    tree = demo_model().parse(["The", token])
    assert tree.words() == ["The", token] and lveg.evaluate([tree], [tree])["tagging"] == 100
    assert [own.words for own in demo_model().tokenize(f"The {token}")] == [["The", token]]
    assert 0 < max(sizes) <= 500
