"""An encoder can read a sentence as people wrote it."""

import numpy as np
import pytest

from lveg.corpus.spacing import joined_runs
from lveg.corpus.spelling import natural
from lveg.formats.format import ReadOptions
from lveg.formats.reading import read_tagged_sentences

WRITTEN = {
    "I do n't know .": "I don't know.",
    "`` Well , '' she said -LRB- twice -RRB- .": '"Well," she said (twice).',
    "\" A \" and ' b ' , the dogs ' well - known $ 5 !": "\"A\" and 'b', the dogs' well-known $5!",
    "It 's 5 % ... or l' eau": "It's 5%... or l'eau",
    "我 喜欢 Python ， 你 呢 ？": "我喜欢 Python，你呢？",
    "ที่ นี่ ดี": "ที่นี่ดี",
    "": "",
}


@pytest.mark.parametrize(("tokens", "text"), WRITTEN.items())
def test_tokens_are_joined_as_people_write_them(tokens, text):
    assert " ".join("".join(map(natural, run)) for run in joined_runs(tokens.split())) == text


@pytest.mark.slow
@pytest.mark.parametrize(("corpus", "least"), [("ud2-en", 0.98), ("ud2-vi", 0.85), ("ud2-th", 0.85)])
def test_the_guessed_spaces_are_mostly_those_of_real_text(corpus, least, shared):
    is_right = []
    for sentence in read_tagged_sentences(shared / "data" / corpus / "dev.conllu.gz", ReadOptions()):
        written = sentence.as_written()
        guessed = [i == len(run) - 1 for run in joined_runs(written.tokens) for i in range(len(run))]
        is_right += [guess == space for guess, space in zip(guessed[:-1], written.spaces, strict=False)]
    assert np.mean(is_right) > least


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bytes", "unigram", "wordpiece"])
def test_the_pieces_are_the_tokenizers_own_for_that_text_and_each_word_has_those_that_overlap_it(kind):
    from lveg.networks.pieces import WordCutter
    from tests.support.encoders import tiny_tokenizer

    tokenizer = tiny_tokenizer(kind, [*WRITTEN.values()] * 3, size=120).backend_tokenizer
    cutter = WordCutter(tokenizer.to_str(), unknown=3, window=100, spacing="natural")
    shared_pieces = 0
    for tokens, text in list(WRITTEN.items())[:4]:
        [window] = cutter.windows([tokens.split()])
        expected = tokenizer.encode(text)
        assert window.pieces.tolist() == expected.ids
        end = 0
        for number, word in enumerate(map(natural, tokens.split())):
            start = text.index(word, end)
            end = start + len(word)
            places = {expected.char_to_token(character) for character in range(start, end)}
            found = set(window.place[window.token == number].tolist())
            assert places <= found and all(expected.tokens[other] in "▁Ġ" for other in found - places)
            assert window.weight[window.token == number].sum() == pytest.approx(1)
        shared_pieces += len(window.place) - len(set(window.place))
    assert shared_pieces or kind == "unigram"  # whose pieces happen to end where these tokens do


@pytest.mark.slow
@pytest.mark.parametrize("word", ["\u200b", "\udc80", "</s>", "z" * 5000])
@pytest.mark.parametrize("kind", ["bytes", "unigram", "wordpiece"])
def test_any_word_within_a_run_has_pieces_and_none_is_taken_for_a_mark(kind, word):
    from lveg.networks.pieces import WordCutter
    from tests.support.encoders import tiny_tokenizer

    cutter = WordCutter(tiny_tokenizer(kind).backend_tokenizer.to_str(), unknown=3, window=100, spacing="natural")
    [window] = cutter.windows([["(", word, ")"]])
    assert set(window.token) == {0, 1, 2} and window.pieces.tolist().count(2) == 1 and len(window.pieces) < 25
