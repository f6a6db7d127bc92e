import shutil
import subprocess
import sys

import pytest

from lveg import InputError, Parser, Tree
from tests.support.demo import demo_model, demo_run

spacy = pytest.importorskip("spacy")
spacy_adapter = pytest.importorskip("lveg.adapters.spacy")
store_trees = pytest.importorskip("lveg.adapters.spacy_trees").store_trees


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


def test_a_sentence_of_whitespace_has_no_constituents():
    *_, last = pipeline("parser")("The dog ran.\n").sents
    assert last.text == "\n" and list(last._.constituents) == list(last._.children) == []
    assert (last._.labels, last._.parse_string, last._.parent, last[0]._.labels) == ((), "", None, ())


@pytest.mark.parametrize("recipe", ["parser", "tagger"])
def test_existing_tags_are_left_alone(recipe):
    nlp = pipeline(recipe, sentences=False)
    doc = nlp.make_doc("The dog ran .")
    doc[1].tag_ = "MINE"
    assert [token.tag_ for token in nlp(doc)] == ["DT", "MINE", "VBD", "."]


TEXT = "The dog  ran.\n We like (bread)."


def described(doc):
    return [[(span.text, span._.labels, span._.parse_string) for span in own._.constituents] for own in doc.sents]


def test_constituents_are_spans_with_labels_children_a_parent_and_brackets():
    nlp = pipeline("parser")
    doc = nlp(TEXT)
    first, second = doc.sents
    assert described(doc)[0] == [
        ("The dog  ran.", ("S",), "(S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .))"),
        ("The dog", ("NP",), "(NP (DT The) (NN dog))"),
        ("The", (), "(DT The)"),
        ("dog", (), "(NN dog)"),
        ("ran", ("VP",), "(VP (VBD ran))"),
        (".", (), "(. .)"),
    ]
    assert [span.text for span in first._.children] == ["The dog", "ran", "."]
    assert (doc[1]._.parent, doc[:2]._.parent, first._.parent, doc[3]._.labels) == (doc[:2], first, None, ("VP",))
    for span in second._.constituents:
        assert all(child._.parent == span for child in span._.children)
    assert second._.tree.words() == ["We", "like", "(", "bread", ")", "."]
    for span in (doc[1:4], doc[2:3], doc[:], nlp.make_doc("Not parsed")[:]):
        with pytest.raises(ValueError, match="not"):
            span._.labels  # noqa: B018


def test_a_chain_is_one_span_and_a_root_with_several_children_has_no_label():
    doc = pipeline("parser").make_doc("a b c")
    store_trees(doc, [doc[:]], [Tree.from_string("(ROOT (S (VP (V a) (N b))) (X c))")])
    assert [span._.labels for span in doc[:]._.constituents] == [(), ("S", "VP"), (), (), ()]
    assert doc[:]._.parse_string.startswith("(ROOT (S")


def test_pipe_parses_the_documents_of_a_batch_together_and_in_other_processes(monkeypatch):
    nlp = pipeline("parser")
    texts = [TEXT, "", "It ran."] * 3
    expected = [described(nlp(text)) for text in texts]
    assert list(map(described, nlp.pipe(texts, n_process=2, batch_size=2))) == expected
    sizes = []
    predict = Parser.predict
    monkeypatch.setattr(Parser, "predict", lambda self, batch: sizes.append(len(batch)) or predict(self, batch))
    assert list(map(described, nlp.pipe(texts, batch_size=6))) == expected and sizes == [6, 3]


def test_a_saved_pipeline_and_its_documents_open_in_a_new_process_without_the_run(tmp_path):
    run = shutil.copytree(demo_run(), tmp_path / "run")
    nlp = spacy.blank("en")
    nlp.add_pipe("sentencizer")
    nlp.add_pipe("lveg", config={"model": str(run)})
    nlp.to_disk(tmp_path / "pipeline")
    spacy.tokens.DocBin(docs=[nlp(TEXT)]).to_disk(tmp_path / "docs")
    shutil.rmtree(run)
    program = f"""
import spacy
spacy.tokens.Span.set_extension("labels", default="mine")
nlp = spacy.load("pipeline")
for doc in (nlp({TEXT!r}), *spacy.tokens.DocBin().from_disk("docs").get_docs(nlp.vocab)):
    print([(span._.labels, span._.lveg_labels, span._.parse_string) for span in doc.sents])
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    expected = [("mine", span._.labels, span._.parse_string) for span in nlp(TEXT).sents]
    assert done.stdout == f"{expected}\n" * 2, done.stderr
    assert described(pipeline("tagger").from_bytes(nlp.to_bytes())(TEXT)) == described(nlp(TEXT))
    with pytest.raises(InputError):
        spacy.blank("en").add_pipe("lveg", config={"model": str(run)})


def test_what_the_first_release_saved_still_opens(tmp_path):
    nlp = pipeline("parser")
    del nlp.meta["lveg_models"]
    nlp.to_disk(tmp_path, exclude=["lveg"])
    doc = spacy.load(tmp_path)("The dog ran.")
    old = nlp.make_doc(doc.text)
    old.user_data["lveg.trees"] = [(0, 4, str(doc._.trees[0]))]
    assert old._.trees == doc._.trees and old[:2]._.labels == ("NP",)


def test_looking_at_a_component_opens_no_file(tmp_path):
    component = spacy_adapter.Component(str(tmp_path / "gone"))
    assert all(hasattr(component, name) for name in dir(component))
    assert component.from_disk(demo_run()).model.settings.task == "parse"
