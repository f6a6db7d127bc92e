import json
import subprocess
import sys
import textwrap
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lveg
from lveg.formats.format import ReadOptions
from lveg.formats.streaming import read_sentence_batches
from lveg.models.inference.tokenizing import ModelTokenizer
from lveg.models.model_file import read_model
from lveg.native.table import Gradient
from lveg.stages.tokenizer.atoms import cut
from lveg.stages.tokenizer.logistic import Decisions, blank_weights
from tests.support.demo import french_model, french_run
from tests.support.invented import HAN, SYLLABLES, conllu_of, invented_sentences, trees_of

STORY = "Il va au marché. Puis l'ami du boulanger rentre ! Où est-il ? "
PIECES = [
    *"aé.A!(\"'-1\n\r \t\ufeff\u200b\u00a0\x1c\u2028\u0301\u200d\u0600😀İß猫ก\u0e34",
    "\r\n",
    " du ",
    "www.a.b",
    "🇮🇸",
]
SHORT = {"train.epochs": 1, "tokenizer.epochs": 6}


def lines_of(sentences):
    return [" ".join(sentence.words) for sentence in sentences]


def streamed(path):
    options = ReadOptions(tokenizer=ModelTokenizer(read_model(french_run())))
    return (sentence for batch in read_sentence_batches(path, "text", options) for sentence in batch)


@pytest.fixture(scope="module")
def with_inner_spaces(tmp_path_factory):
    folder = tmp_path_factory.mktemp("syllables")
    (folder / "train.conllu").write_text(conllu_of(invented_sentences(SYLLABLES, 300, seed=1)), "utf-8")
    return lveg.train(folder / "train.conllu", out=folder / "run", settings=SHORT, workers=1)


def test_french_is_split_as_its_corpus_has_it():
    sentences = french_model().tokenize(STORY)
    assert lines_of(sentences) == ["Il va à le marché .", "Puis l' ami de le boulanger rentre !", "Où est -il ?"]
    assert sentences[0].offsets == [(0, 2), (3, 5), (6, 8), (6, 8), (9, 15), (15, 16)]
    assert french_model().tag_text(STORY)[0].tags == ["PRON", "VERB", "ADP", "DET", "NOUN", "PUNCT"]


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_its_case_does_not_change_where_a_text_is_split(case):
    text = "Il va au marché. Puis l'ami du boulanger rentre. Où est-il ?"
    assert lines_of(french_model().tokenize(case(text))) == list(map(case, lines_of(french_model().tokenize(text))))


def test_a_sentence_runs_over_wrapped_lines_but_not_past_an_empty_one():
    wrapped = textwrap.fill(STORY * 5, 40, break_on_hyphens=False)
    assert lines_of(french_model().tokenize(wrapped)) == lines_of(french_model().tokenize(STORY)) * 5
    assert lines_of(french_model().tokenize("Il va\n\nà Lyon")) == ["Il va", "à Lyon"]


def test_an_emoji_and_an_address_are_single_tokens_though_the_corpus_has_none():
    words = [word for own in french_model().tokenize("Voir👩🏽‍🚀🇮🇸 http://a.test/l'x-y?z=1.") for word in own.words]
    assert words == ["Voir", "👩🏽‍🚀", "🇮🇸", "http://a.test/l'x-y?z=1", "."]


def test_a_word_may_have_spaces_in_it_even_across_lines(with_inner_spaces):
    golds = invented_sentences(SYLLABLES, 20, seed=2)
    text = " ".join(" ".join(words[:-1]) + "." for words in golds)
    assert [sentence.words for sentence in with_inner_spaces.tokenize(text)] == golds
    [sentence] = with_inner_spaces.tokenize("ta mi\r\n ko lu.")
    assert (sentence.words, sentence.offsets) == (["ta", "mi ko", "lu", "."], [(0, 2), (3, 10), (11, 13), (13, 14)])


@pytest.mark.parametrize(
    ("verb", "wanted"), [(["tokenize"], "ta mi\xa0ko ."), (["tag", "--input=text"], "ta/X mi\xa0ko/X ./X")]
)
def test_a_word_with_a_space_stays_one_token_in_a_line_of_output(with_inner_spaces, verb, wanted, command, tmp_path):
    with_inner_spaces.save(tmp_path / "model.safetensors")
    assert command(verb[0], tmp_path, *verb[1:], stdin="ta mi ko.")[1] == wanted + "\n"


def test_a_treebank_whose_script_has_no_spaces_teaches_a_tokenizer(write, tmp_path, caplog):
    train = write(trees_of(invented_sentences(HAN, 300, seed=1)))
    parser = lveg.train(train, out=tmp_path / "run", config="parser-grammar", settings=SHORT, workers=1)
    golds = invented_sentences(HAN, 20, seed=2)
    assert [parse.tree.words() for parse in parser.parse_text("".join(map("".join, golds)))] == golds
    caplog.clear()
    parser.tokenize("This is English.")
    assert "no tokenizer for the Latin script, and split it by its tokenizer for Han" in caplog.text


@settings(max_examples=300)
@example("a\u0600 b")
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_every_character_but_whitespace_lies_in_one_token(with_inner_spaces, text):
    def solid(piece):
        return "".join(piece.translate({0xFEFF: "", 0x200B: ""}).split())

    for model in (french_model(), with_inner_spaces):
        tokens = {}
        for sentence in model.tokenize(text):
            for word, place in zip(sentence.words, sentence.offsets, strict=True):
                tokens.setdefault(place, []).append(word)
        assert all(end <= start for (_, end), (start, _) in pairwise(tokens))
        assert "".join(solid(text[start:end]) for start, end in tokens) == solid(text)
        for (start, end), words in tokens.items():
            assert solid(text[start]) and solid(text[end - 1])
            assert len(words) > 1 or solid(words[0]) == solid(text[start:end])


def test_an_atom_is_a_run_of_letters_or_digits_or_one_grapheme():
    assert cut("L'e\u0301te\u0301 2024-x 猫がกิน") == [
        "L",
        "'",
        "e\u0301te\u0301",
        " 2024",
        "-",
        "x",
        " 猫",
        "が",
        "กิ",
        "น",
    ]


@pytest.mark.parametrize("size", [1000, 70_001])
def test_a_file_with_no_line_break_is_split_alike_however_it_is_read(size, write, monkeypatch):
    monkeypatch.setattr("lveg.formats.lines._CHUNK", size)
    monkeypatch.setattr("lveg.formats.lines.MAX_LINE", 150_000)  # which does not apply to raw text
    text = STORY * 3000
    sentences = list(streamed(write(text)))
    assert lines_of(sentences) == lines_of(french_model().tokenize(STORY)) * 3000
    assert [text[slice(*sentence.offsets[-1])] for sentence in sentences] == [".", "!", "?"] * 3000


@pytest.mark.parametrize("piece", [STORY, "x", "x ", " "])
def test_memory_does_not_grow_with_a_file_that_has_no_line_break(piece, write, monkeypatch):
    monkeypatch.setattr("lveg.formats.lines._CHUNK", 1000)
    monkeypatch.setattr("lveg.formats.lines._LONGEST_UNCUT", 1000)
    monkeypatch.setattr("lveg.formats.raw_text.WINDOW", 2000)

    def peak(characters):
        sentences = streamed(write(piece * (characters // len(piece))))
        tracemalloc.start()
        try:
            for _ in sentences:
                pass
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100)
    assert peak(100_000) < peak(20_000) + 60_000


def test_the_gradient_of_the_logistic_loss_matches_finite_differences():
    random = np.random.default_rng(0)
    decisions = Decisions.of(random.integers(3, size=20), random.integers(4, size=(20, 5)))
    truths = random.random(20) < 0.5
    weights = blank_weights(12)
    weights.used[:] = random.normal(0, 0.3, 2**12)
    gradient = Gradient.of(weights)
    decisions.loss(weights, truths, gradient)
    direction = random.normal(size=2**12).astype(np.float32)

    def loss_at(step):
        moved = blank_weights(12)
        moved.used[:] = weights.used + step * direction
        return decisions.loss(moved, truths, Gradient.of(moved))

    assert (loss_at(1e-3) - loss_at(-1e-3)) / 2e-3 == pytest.approx(gradient.table.used @ direction, rel=1e-2)
    assert np.array_equal(gradient.touched, gradient.table.used != 0)


@pytest.mark.slow
def test_tagging_raw_text_imports_no_torch():
    program = "import json, sys, lveg; lveg.load(sys.argv[1]).tag_text('au lac'); print(json.dumps(list(sys.modules)))"
    imported = set(json.loads(subprocess.check_output([sys.executable, "-c", program, french_run()])))
    assert "regex" in imported and not {"torch", "ray", "syntok"} & imported
