"""NEGRA export, TIGER-XML and discbracket."""

import logging
import random
from xml.sax.saxutils import quoteattr

import pytest

from lveg import InputError, read_trees

# Words as (word, tag, edge, parent), and phrases as (number, label, edge, parent). Parent 0 is the root.
WORDS = [
    ("Geholfen", "VVPP", "HD", 500),
    ("hat", "VAFIN", "HD", 501),
    (",", "$,", "--", 0),
    ("sie", "PPER", "SB", 501),
    ("ihm", "PPER", "DA", 500),
    ("&", "$(", "--", 0),
]
PHRASES = [(500, "VP", "OC", 501), (501, "R-S", "--", 0)]
RAISED = "(VROOT (R-S (VP (VVPP Geholfen)) (VAFIN hat) ($, ,) (PPER sie) (PPER ihm)) ($-LRB- &))"


def export(words, phrases, lemma=""):
    rows = [f"{word}\t\t{lemma}{tag}\t--\t{edge}\t{parent}" for word, tag, edge, parent in words]
    rows += [f"#{number}\t{lemma}{label}\t--\t{edge}\t{parent}" for number, label, edge, parent in phrases]
    return "\n".join(["#BOS 1 0 1098 1 %% a comment", *rows, "#EOS 1", ""])


def tiger(words, phrases):
    leaves = [f'<t id="w{i}" word={quoteattr(word)} pos="{tag}"/>' for i, (word, tag, _, _) in enumerate(words)]
    edges = [(f"w{i}", edge, parent) for i, (_, _, edge, parent) in enumerate(words)]
    edges += [(number, edge, parent) for number, _, edge, parent in phrases]
    inner = []
    for number, label, _, _ in [*phrases, (0, "VROOT", "", "")]:
        below = [f'<edge label="{edge}" idref="{name}"/>' for name, edge, parent in edges if parent == number]
        inner += [f'<nt id="{number}" cat="{label}">', *below, "</nt>"]
    body = ["<terminals>", *leaves, "</terminals><nonterminals>", *inner, "</nonterminals>"]
    return "\n".join(['<corpus><body><s id="s1"><graph root="0">', *body, "</graph></s></body></corpus>", ""])


def discbracket(words, phrases, number=0, label="VROOT"):
    below = [f"({tag} {i}={word})" for i, (word, tag, _, parent) in enumerate(words) if parent == number]
    below += [discbracket(words, phrases, own, name) for own, name, _, parent in phrases if parent == number]
    return f"({label} {' '.join(below)})"


@pytest.fixture
def read(write):
    return lambda text, **options: [str(tree) for tree in read_trees(write(text), **options)]


@pytest.mark.parametrize(
    "text",
    [
        export(WORDS, PHRASES),
        "%% word lemma\n#FORMAT 4\n#BOT ORIGIN\n0 news\n#EOT ORIGIN\n" + export(WORDS, PHRASES, lemma="lemma\t"),
        export(WORDS, PHRASES).replace("\t501\n", "\t501\tSB\t500 %% shared\n").replace("\t", " "),
        tiger(WORDS, PHRASES),
        tiger(WORDS, PHRASES).replace("\n", ""),
    ],
    ids=["export 3", "export 4", "secondary edges", "tiger", "tiger on one line"],
)
def test_a_phrase_keeps_its_head_and_punctuation_breaks_none(read, text, caplog):
    caplog.set_level(logging.INFO, "lveg")
    assert read(f"{text}\n{text}") == [RAISED] * 2
    assert "raised 2 crossing branches" in caplog.text and "moved 2 punctuation" in caplog.text


def test_edges_are_function_tags(read):
    assert "(VP-OC (VVPP Geholfen))" in read(export(WORDS, PHRASES), function_tags=True)[0]


@pytest.mark.parametrize(
    "text", ["(S (VP (V 0=Hat) (A 2=Zeit)) (N 1=er))\ta comment", "(S (VP (V 0) (A 2)) (N 1))\tHat er Zeit"]
)
def test_discbracket_puts_its_words_in_order(read, text):
    assert read(text) == ["( (S (VP (V Hat)) (N er) (A Zeit)))"]


@pytest.mark.parametrize("seed", range(40))
def test_all_three_agree_on_any_tree_and_a_phrase_that_lies_together_keeps_its_words(write, seed):
    chance = random.Random(seed)
    count = chance.randint(1, 5)
    phrases = [
        (500 + i, f"P{i}", "--", chance.randint(501 + i, 499 + count) if i < count - 1 else 0) for i in range(count)
    ]
    parents = [number for number, *_ in phrases] + [chance.randrange(500, 500 + count) for _ in range(4)]
    chance.shuffle(parents)
    words = [(f"w{i}", "T", "--", parent) for i, parent in enumerate(parents)]
    one, *others = (next(read_trees(write(form(words, phrases)))) for form in (export, tiger, discbracket))
    assert others == [one, one] and one.words() == [word for word, *_ in words]

    covered = {number: {i for i, parent in enumerate(parents) if parent == number} for number, *_ in phrases}
    for number, _, _, parent in phrases[:-1]:
        covered[parent] |= covered[number]
    spans = {label: set(range(start, end)) for label, start, end in one.spans()}
    for number, label, _, _ in phrases:
        own = covered[number]
        assert spans[label] == own if max(own) - min(own) + 1 == len(own) else spans[label] < own


def test_xml_is_read_in_the_encoding_that_it_declares(read):
    text = '<?xml version="1.0" encoding="ISO-8859-1"?>\n' + tiger([("süß", "A", "--", 0)], [])
    assert read(text.encode("latin-1")) == read(text.encode("utf-16")) == ["(VROOT (A süß))"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (export(WORDS, PHRASES).replace("#EOS 1", ""), ":1: .*#EOS is missing"),
        (export(WORDS, PHRASES[:1]), ":3: .*no phrase named '501'"),
        (export(WORDS, [PHRASES[0], (501, "S", "--", 500)]), ":1: .*its own ancestor"),
        (export(WORDS, PHRASES).replace("\tSB", ""), ":5: a row has"),
        (tiger(WORDS, PHRASES).replace("</terminals>", ""), "not well-formed XML: mismatched tag"),
        (tiger(WORDS, PHRASES).replace("</corpus>", ""), "ends too early"),
        (tiger(WORDS, PHRASES).replace('idref="w3"', 'idref="w0"'), "two parents"),
        (tiger(WORDS, PHRASES).replace(' pos="PPER"', ""), ":6: <t> has no attribute pos"),
        ('<!DOCTYPE c [<!ENTITY a SYSTEM "other.txt">]>\n' + tiger(WORDS, PHRASES), ":1: entities are not read"),
        ('<!DOCTYPE c [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>\n' + tiger(WORDS, PHRASES), ":1: entities are not read"),
        ('<!DOCTYPE c SYSTEM "other.dtd">\n' + tiger(WORDS, PHRASES), ":1: external definitions are not read"),
        ("(S (A 0=a) (B 1=b))\n(S (A 0=a) (B 0=b))", ":2: .*no place of its own"),
    ],
    ids=range(12),
)
def test_a_broken_file_gets_its_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
