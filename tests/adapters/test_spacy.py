import pytest

from tests.support.demo import demo_model, demo_run

spacy = pytest.importorskip("spacy")
pytest.importorskip("lveg.adapters.spacy")


def pipeline(recipe, sentences=True):
    nlp = spacy.blank("en")
    if sentences:
        nlp.add_pipe("sentencizer")
    nlp.add_pipe("lveg", config={"model": str(demo_run(recipe))})
    return nlp


def test_each_sentence_gets_a_tree_without_its_whitespace_tokens():
    nlp = pipeline("parser")
    doc = nlp("  The dog  ran.\n\nWe like\tbread.\n")
    expected = [demo_model().parse(text.split()) for text in ("The dog ran .", "We like bread .")]
    assert doc._.trees == [span._.tree for span in doc.sents if span.text.strip()] == expected
    assert [token.tag_ for token in doc if not token.is_space] == [tag for tree in expected for tag in tree.tags()]
    assert not any(token.tag_ for token in doc if token.is_space)
    assert spacy.tokens.Doc(nlp.vocab).from_bytes(doc.to_bytes())._.trees == expected
    assert nlp("")._.trees == nlp(" \n")._.trees == []


@pytest.mark.parametrize("recipe", ["parser", "tagger"])
def test_existing_tags_are_left_alone(recipe):
    nlp = pipeline(recipe, sentences=False)
    doc = nlp.make_doc("The dog ran .")
    doc[1].tag_ = "MINE"
    assert [token.tag_ for token in nlp(doc)] == ["DT", "MINE", "VBD", "."]
