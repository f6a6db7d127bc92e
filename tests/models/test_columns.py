"""A tagger that reads further columns, or that predicts several."""

import json
import random

import pytest

import lveg
from lveg.corpus.edit_scripts import EditScript
from lveg.formats.reading import options_with, read_tagged
from lveg.models.model_file import read_model

QUICK = {"train.epochs": 3, "train.batch_size": 8, "tokenizer.kind": "rules"}
OF_CHUNKS = QUICK | {"data.features": 2, "data.column": 3}
ALL = "upos,feats,lemma"
STEMS = [first + second for first in ("bal", "mir", "tos", "ken", "dur") for second in ("an", "ip", "ol", "ug")]


def chunked(count, seed):
    """The words are noise, so that only the second column can tell the chunks."""
    chance = random.Random(seed)
    for _ in range(count):
        rows = []
        for phrase in chance.choices([["D", "N"], ["N"], ["V"], ["."]], k=4):
            label = {"N": "NP", "V": "VP"}.get(phrase[-1])
            is_after_a_determiner = [False, True]
            for tag, goes_on in zip(phrase, is_after_a_determiner, strict=False):
                rows.append((chance.choice(STEMS), tag, f"{'I' if goes_on else 'B'}-{label}" if label else "O"))
        yield rows


def inflected(stem, verb, is_plural):
    """A noun takes a suffix, and a verb a prefix and a suffix, as a German participle does."""
    number = "Number=Plur" if is_plural else "Number=Sing"
    return [
        ("Die" if is_plural else "Der", "DET", f"Definite=Def|{number}", "der"),
        (stem.title() + "en" * is_plural, "NOUN", number, stem.title()),
        (f"ge{verb}t", "VERB", number, f"{verb}en"),  # only its subject shows its number
        (".", "PUNCT", "_", "."),
    ]


def as_conllu(sentences):
    text = ""
    for rows in sentences:
        text += f"# text = {' '.join(row[0] for row in rows)}\n"
        for number, (word, upos, feats, lemma) in enumerate(rows, 1):
            text += f"{number}\t{word}\t{lemma}\t{upos}\tx\t{feats}\t0\tdep\t_\tNote=kept\n"
        text += "\n"
    return text


def as_table(sentences):
    return "".join("".join("\t".join(row) + "\n" for row in rows) + "\n" for rows in sentences)


SEEN = [inflected(stem, verb, plural) for stem in STEMS for verb in STEMS[::4] for plural in (False, True)]
UNSEEN = [inflected("wuzan", "flip", True), inflected("grol", "zug", False)]
CHUNKS = list(chunked(20, seed=1))


@pytest.fixture(scope="module")
def chunker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chunker")
    (folder / "train.txt").write_text(as_table(chunked(200, seed=0)))
    lveg.train(folder / "train.txt", CHUNKS, out=folder / "run", settings=OF_CHUNKS)
    return folder / "run"


@pytest.fixture(scope="module")
def analyser(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyser")
    (folder / "train.conllu").write_text(as_conllu(SEEN))
    lveg.train(folder / "train.conllu", out=folder / "run", settings=QUICK | {"data.column": ALL})
    return folder / "run"


def test_a_further_column_tells_what_the_words_cannot(chunker):
    model = lveg.load(chunker)
    words, tags, chunks = ([[row[column] for row in rows] for rows in CHUNKS] for column in range(3))
    assert model.record["dev"]["span_f1"] == 100
    assert list(model.tag_many(words, features=[[own] for own in tags], workers=2)) == chunks
    assert [tag for tag, _ in model.tag_with_confidence(words[0], features=[tags[0]])] == chunks[0]
    assert model.tag(["x"] * 12_000, features=[["D", "N", "V"] * 4000]) == ["B-NP", "I-NP", "B-VP"] * 4000


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda model: model.tag(["a"]), "lacks column 2"),
        (lambda model: model.predict([["a"]]), "lacks column 2"),
        (lambda model: model.tag_text("A dog."), "lacks column 2"),
        (lambda model: model.tag(["a"], features=[["N", "N"]]), "each of the 1 words"),
        (lambda model: model.tag(["a"], features=[["N"], ["N"]]), "reads 1 columns"),
        (lambda model: model.tag(["a"], features=["N"]), "a list of columns"),
        (lambda model: list(model.tag_many([["a"]], features=[])), "for each sentence"),
    ],
)
def test_a_program_is_told_what_is_wrong_with_its_features(chunker, ask, cause):
    with pytest.raises(lveg.InputError, match=cause):
        ask(lveg.load(chunker))


@pytest.mark.parametrize(
    ("kind", "text", "flags", "cause"),
    [
        ("tokens", "a b\n", [], "reads column 2"),
        ("text", "A b.\n", [], "reads column 2"),
        ("columns", "a\tN\nb\n", [], ":2: the row lacks column 2"),
        ("jsonl", '{"tokens": ["a"]}\n', ["--set=data.features=pos"], ":1: data.features names 'pos'"),
        ("conllu", as_conllu([[("a", "_", "_", "a")]]), ["--set=data.features=upos"], ":2: 'a' has no UPOS"),
        ("columns", "a\tN\n", ["--set=data.features=2,4"], "as many columns"),
    ],
)
def test_input_that_lacks_a_column_is_refused_by_its_name(chunker, command, kind, text, flags, cause):
    status, out, err = command("tag", chunker, "--input", kind, *flags, stdin=text)
    assert (status, out) == (2, "") and cause in err


def test_a_table_comes_back_with_only_its_tags_changed(chunker, command, write):
    def table(chunk_of):
        return "-DOCSTART- -X- O\n\n" + as_table([[(w, t, chunk_of(c), "more") for w, t, c in own] for own in CHUNKS])

    flags = ["--input", "columns", "--format", "columns"]
    _, out, _ = command("tag", chunker, *flags, stdin=table(lambda _: "O"))
    assert out == table(str)
    _, added, _ = command("tag", chunker, *flags, stdin=as_table([[row[:2] for row in rows] for rows in CHUNKS]))
    assert added == as_table(CHUNKS)
    _, scores, _ = command("eval", write(out), write(added, "guess.txt"), "--column", 3, "--json")
    assert json.loads(scores)["span_f1"] == 100


def test_a_header_names_the_features_and_gets_the_new_columns_name(chunker, command):
    named = ["--set=data.features=pos", "--set=data.column=chunk"]
    flags = ["--input", "columns", "--format", "columns", *named]
    _, out, _ = command("tag", chunker, *flags, stdin="pos\tword\nD\ta\nN\tb\n")
    assert out == "pos\tword\tchunk\nD\ta\tB-NP\nN\tb\tI-NP\n\n"
    record = '{"tokens": ["a", "b"], "pos": ["D", "N"]}\n'
    _, out, _ = command("tag", chunker, "--input", "jsonl", *named, stdin=record)
    assert json.loads(out) == json.loads(record) | {"chunk": ["B-NP", "I-NP"]}
    _, out, _ = command("tag", chunker, "--input", "jsonl", "--format", "columns", *named, stdin=record)
    assert out == "word\tpos\tchunk\na\tD\tB-NP\nb\tN\tI-NP\n\n"


def test_unseen_words_get_their_features_and_lemmas(analyser):
    model = lveg.load(analyser)
    for rows, found in zip(UNSEEN, model.tag_columns([[row[0] for row in rows] for rows in UNSEEN]), strict=True):
        words, *columns = map(list, zip(*rows, strict=True))
        assert found == dict(zip(ALL.split(","), columns, strict=True)) == model.tag_text(" ".join(words))[0].columns
        assert model.tag(words) == model.predict([words])[0] == found["upos"]
    assert model.record["dev"]["lemma_accuracy"] == 100


def test_conllu_comes_back_with_only_the_predicted_columns_changed(analyser, command):
    blank = as_conllu([[(row[0], "_", "_", "_") for row in rows] for rows in UNSEEN])
    assert command("tag", analyser, "--input", "conllu", stdin=blank)[1] == as_conllu(UNSEEN)


@pytest.mark.parametrize("form", ["text", "columns", "conllu"])
@pytest.mark.parametrize("flags", [[], ["--confidence"]])
def test_several_columns_are_read_back_as_they_were_written(analyser, command, write, form, flags):
    text = " ".join(" ".join(row[0] for row in rows).replace(" .", ".") for rows in UNSEEN)
    _, out, _ = command("tag", analyser, "--input", "text", "--format", form, *flags, stdin=text)
    found = list(read_tagged(write(out), options_with({"data.column": ALL})))
    assert found == [([row[0] for row in rows], ["\t".join(row[1:]) for row in rows]) for rows in UNSEEN]
    assert form != "conllu" or ("SpaceAfter=No" in out and "# text = Die Wuzanen geflipt.\n" in out)


def test_json_has_every_column(analyser, command):
    _, out, _ = command("tag", analyser, "--format", "json", stdin="Der Grol gezugt .\n\n")
    record = json.loads(out)
    assert record["tags"] == record["columns"]["upos"] and record["columns"]["lemma"] == ["der", "Grol", "zugen", "."]


def test_eval_scores_each_column_and_all_together(command, write):
    wrong = [[("Der", "DET", "_", "der"), ("Grol", "NOUN", "_", "x"), *UNSEEN[1][2:]]]
    files = [write(as_conllu(UNSEEN[1:])), write(as_conllu(wrong), "guess.conllu")]
    scores = json.loads(command("eval", *files, "--column", "lemma,upos,feats", "--json")[1])
    assert [scores[f"{name}accuracy"] for name in ("", "upos_", "feats_", "lemma_")] == [50, 100, 50, 75]
    assert "lemma       75.00" in command("eval", *files, "--column", ALL)[1]


def test_lemmas_alone_depend_on_their_context(tmp_path):
    sentences = [[("the", "the"), ("saw", "saw")], [("we", "we"), ("saw", "see")], [("we", "we"), ("walked", "walk")]]
    model = lveg.train(sentences * 20, sentences, out=tmp_path, settings=QUICK | {"data.column": "lemma"})
    found = model.predict([["the", "saw"], ["we", "saw"], ["we", "talked"]])
    assert found == [["the", "saw"], ["we", "see"], ["we", "talk"]]


def test_an_adapted_model_keeps_its_lemmas_and_learns_new_tags(analyser, tmp_path):
    new = [[("Ach", "INTJ", "Mood=Odd", "oh"), (".", "PUNCT", "_", ".")]] * 30
    model = lveg.train(new, new, out=tmp_path, start_from=analyser)
    found = list(model.tag_columns([["Ach", "."], ["Die", "Balanen", "gebalant", "."]]))
    assert [own["lemma"] for own in found] == [["oh", "."], ["der", "Balan", "balanen", "."]]


def test_cross_validation_keeps_the_features(chunker, command, write):
    rows = list(chunked(500, seed=2))
    rows[7] = [("balan", "V", "O"), ("mirip", "N", "B-NP")]
    _, out, _ = command("check", chunker, write(as_table(rows)), "--folds", 2, "--format", "json")
    assert json.loads(out.splitlines()[0])["sentence"] == 8


def test_a_run_does_not_resume_on_other_features(chunker):
    changed = [[(word, "X", chunk) for word, _, chunk in rows] for rows in CHUNKS]
    with pytest.raises(lveg.InputError, match="data"):
        lveg.train(chunker.parent / "train.txt", changed, out=chunker, settings=OF_CHUNKS, resume=True)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"data.features": 2, "data.column": 2}, "must name another"),
        ({"data.features": 4}, "lack column 4"),
        ({"data.features": "pos"}, "no header"),
        ({"data.features": 2, "window.kind": "none"}, "no member would read"),
        ({"data.column": "2,2"}, "several with commas"),
        ({"data.features": 2, "task": "parse"}, "taggers only"),
    ],
)
def test_columns_that_cannot_be_learned_are_refused(tmp_path, settings, cause):
    with pytest.raises(lveg.InputError, match=cause):
        lveg.train(CHUNKS, CHUNKS, out=tmp_path, settings={"task": "tag"} | settings)


def test_an_edit_script_gives_back_the_lemma_that_it_came_from():
    chance = random.Random(0)
    for _ in range(2000):
        word, lemma = ("".join(chance.choices("abcé", k=chance.randint(1, 8))) for _ in range(2))
        script = EditScript.of(word, lemma)
        assert script(word) == lemma and script.fits(word) == bool(set(word) & set(lemma))


def test_two_taggers_in_a_spacy_pipeline_both_take_effect(analyser, chunker):
    spacy = pytest.importorskip("spacy")
    from lveg.adapters.spacy import Component

    tags = [[(word, {"DET": "D", "NOUN": "N", "VERB": "V"}.get(upos, ".")) for word, upos, *_ in own] for own in SEEN]
    fine = lveg.train(tags, tags[:9], out=analyser.parent / "fine", settings=QUICK | {"data.column": "xpos"})
    nlp = spacy.blank("en")
    with pytest.raises(lveg.InputError, match="column 2"):
        Component(str(chunker))(nlp("Der Grol"))
    for name, run in {"morphology": analyser, "fine": analyser.parent / "fine", "chunks": chunker}.items():
        nlp.add_pipe("lveg", name=name, config={"model": str(run)})
    doc = nlp("Die  Wuzanen geflipt.")
    found = [(own.text, own.pos_, str(own.morph) or "_", own.lemma_) for own in doc if not own.is_space]
    assert found == UNSEEN[0] and [token.tag_ for token in doc] == ["D", "", "N", "V", "."]
    assert [(span.text, span.label_) for span in doc.ents] == [("Die  Wuzanen", "NP"), ("geflipt", "VP")]
    doc[0].tag_ = "mine"
    assert Component(fine)(doc)[0].tag_ == "mine" and Component(fine, overwrite=True)(doc)[0].tag_ == "D"


@pytest.mark.slow
def test_the_server_takes_features(chunker):
    from tests.support.served import ask, serving

    with serving(read_model(chunker)) as port:
        status, answer = ask(port, "/tag", {"tokens": [["a", "b"]], "features": [[["D", "N"]]]})
        assert (status, answer["sentences"][0]["tags"]) == (200, ["B-NP", "I-NP"])
        status, answer = ask(port, "/tag", {"text": "A dog."})
        assert status == 400 and "lacks column 2" in answer["error"]
