"""Treebanks with function tags, empty elements and indices, which a small grammar writes in three notations."""

import tempfile
from functools import cache
from itertools import count
from pathlib import Path
from random import Random

import lveg
from tests.support.demo import QUICK

NOTATIONS = ("penn", "craft", "historical")
_WORDLESS = ["(-NONE- *T*-1)", "(NP-SBJ *pro*)", "(C 0)", "(CODE <P_1>)", "(NP-2 (-NONE- *))", "(COMMENT {x})"]
_WORDLESS += ["(SBAR (-NONE- 0) (S (-NONE- *T*-2)))", "(CODE (X y))", "(NP (CODE z) (-NONE- *U*))"]
_LABELS = ["NP", "NP-SBJ", "NP-1", "S", "S-TPC=2", "VP"]
_SCRATCH = tempfile.TemporaryDirectory()
_LEMMAS = {"saw": "see", "fed": "feed", "found": "find", "slept": "sleep", "left": "leave", "tried": "try"}
_LEMMAS |= {"seemed": "seem", "us": "we", "them": "they"}


def annotated_treebank(notation, trees, seed):
    random = Random(seed)
    return "".join(_Writer(notation, random).tree(number) + "\n" for number in range(1, trees + 1))


def some_treebank(random):
    """Trees that make no sense, with every kind of annotation anywhere."""
    lemma = random.choice(["", "-dog"])

    def node(depth):
        if random.random() < 0.25:
            return random.choice(_WORDLESS)
        if not depth or random.random() < 0.3:
            return f"({random.choice(['N', 'N-A', 'V-1'])} {random.choice(['dogs', 'dog$', 'dóg'])}{lemma})"
        return f"({random.choice(_LABELS)} {' '.join(node(depth - 1) for _ in range(random.randint(1, 3)))})"

    roots = ["(S {})", "(ROOT {})", "( (S {}) (ID a,.1))", "( (META (ID x) (URL y z)) (S {}))", "( (ROOT (S {})))"]
    return "\n".join(random.choice(roots).format(f"{node(3)} {node(3)}") for _ in range(12))


@cache
def annotated_run(notation):
    folder = Path(_SCRATCH.name, notation)
    folder.mkdir()
    for name, trees, seed in (("train", 200, 1), ("dev", 20, 2)):
        (folder / name).write_text(annotated_treebank(notation, trees, seed))
    lveg.train(folder / "train", folder / "dev", out=folder / "run", settings=QUICK, workers=1)
    return folder / "run"


class _Writer:
    def __init__(self, notation, random):
        self.notation = notation
        self.random = random
        self.indices = count(1)

    def tree(self, number):
        clause = self.random.choice([self.plain, self.plain, self.conjoined, self.expletive, self.control])()
        clause = f"(IP-MAT {clause} {self.word('.', '.')})"
        return f"( {clause} (ID DEMO,.{number}))" if self.notation == "historical" else f"( {clause})"

    def word(self, tag, words):
        word = self.random.choice(words.split())
        return f"({tag} {word}-{_LEMMAS.get(word, word)})" if self.notation == "historical" else f"({tag} {word})"

    def empty(self, label, kind, index=None):
        suffix = f"-{index}" if index else ""
        if self.notation == "historical":
            return f"({label} {kind}{suffix})"
        return (
            f"({label}{suffix} (-NONE- {kind}))" if self.notation == "craft" else f"({label} (-NONE- {kind}{suffix}))"
        )

    def noun_phrase(self, label, may_nest=True):
        case = "N" if "SBJ" in label else "A"
        draw = self.random.random()
        if draw < 0.3:
            return f"({label} {self.word(f'PRO-{case}', 'we they' if case == 'N' else 'us them')})"
        relative = f" {self.relative()}" if may_nest and draw > 0.75 else ""
        return f"({label} {self.word('D', 'the a')} {self.word('N', 'dog cat farmer bird')}{relative})"

    def relative(self):
        index = next(self.indices)
        verb = self.word("VBD", "saw fed found")
        if self.random.random() < 0.5:
            clause = f"{self.empty('NP-SBJ', '*T*', index)} {verb} {self.noun_phrase('NP-OB1', False)}"
        else:
            clause = f"{self.empty('NP-OB1', '*T*', index)} {self.noun_phrase('NP-SBJ', False)} {verb}"
        return f"(CP-REL {self.empty(f'WNP-{index}', '0')} {self.word('C', 'that')} (IP-SUB {clause}))"

    def predicate(self):
        if self.random.random() < 0.6:
            return f"{self.word('VBD', 'saw fed found')} {self.noun_phrase('NP-OB1')}"
        label, words = self.random.choice([("ADVP-TMP", "then today"), ("ADVP-LOC", "here outside"), ("", "")])
        return self.word("VBD", "slept left") + (f" ({label} {self.word('ADV', words)})" if label else "")

    def plain(self):
        return f"{self.noun_phrase('NP-SBJ')} {self.predicate()}"

    def conjoined(self):
        return f"{self.word('CONJ', 'and but')} {self.empty('NP-SBJ', '*con*')} {self.predicate()}"

    def expletive(self):
        index = next(self.indices)
        subject = f"(NP-SBJ (NP {self.word('PRO-N', 'it')}) {self.empty('CP-THT', '*EXP*', index)})"
        clause = f"(CP-THT-{index} {self.word('C', 'that')} (IP-SUB {self.plain()}))"
        return f"{subject} {self.word('VBD', 'seemed')} {clause}"

    def control(self):
        index = next(self.indices)
        subject = self.noun_phrase(f"NP-SBJ-{index}", False)

        def infinitive(verbs, rest=""):
            return f"(IP-INF {self.empty('NP-SBJ', '*', index)} {self.word('TO', 'to')} {self.word('VB', verbs)}{rest})"

        inner = infinitive("sleep leave")
        inner = infinitive("start", f" {inner}") if self.random.random() < 0.5 else inner
        return f"{subject} {self.word('VBD', 'tried')} {inner}"
