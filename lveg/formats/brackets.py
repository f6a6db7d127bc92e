"""Read treebanks in Penn brackets."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

from lveg.corpus import lemmas
from lveg.corpus.cleaning import LEMMA, WRAPPERS
from lveg.corpus.fields import fields_of
from lveg.corpus.findings import Note
from lveg.corpus.labels import OPEN
from lveg.corpus.tree import MARK, Leaf, Tree, escape
from lveg.errors import InputError
from lveg.formats.bracket_conventions import Conventions, conventions_of, without_brackets_around_words
from lveg.formats.entities import without_entities
from lveg.formats.format import ReadOptions, TreeEntry, TreeFormat
from lveg.formats.lines import SPACE, Lines, split_tokens
from lveg.limits import LONGEST_CACHED, MAX_DEPTH, MAX_LINE, MAX_SENTENCE
from lveg.registry import FORMATS

_LEAVES_KEPT = 100_000
_MOST_WORDS_IN_A_LEAF = 1000
_PROSE = Note("skipped {} lines of text between trees", is_warning=True)
_MULTIWORD = Note("split {} tokens of several words into those words")
_OWN_TAG = Note("took {} punctuation marks that have no tag for their own tags")

BLOCK_COMMENTS = {"/*": "*/", "/~*": "*~/"}  # as CorpusSearch writes them, with each mark on a line of its own
LEAF = re.compile(r"\(\s*+[^\s()]++\s++[^\s()]++\s*+\)", re.ASCII)
# A token is a closing bracket, an opening bracket with any label, a whole leaf, or a word by itself.
_TOKEN = re.compile(r"\s*+(\)|\(\s*+[^\s()]*+(?:\s++[^\s()]++\s*+\))?|[^\s()]++)", re.ASCII)
_COMMENT = re.compile(r"#|\*x\*|;|//|%|/~?\*")
_PREFIX = re.compile(r"(?:<[^<>]*+>\s*+)++|[^\s()]++\t\s*+(?=\()", re.ASCII)  # SGML tags, or a score and a tab
_MARKUP = re.compile(r"</?[A-Za-z][^<>]*>")
_TREE_PIECE = re.compile(r"\)\s*+[()]|\(\s*+[^\s()]*+\s*+\(")
# A file whose trees run over several lines begins in one of these ways. The last is the Penn Treebank's banner.
_FIRST_LINE = re.compile(r"\((?:ROOT|TOP)$|\( ?\([A-Z][A-Z0-9-]*(?: \(|$)|\*x\*x\*")
_ROOTS = ("(ROOT", "(TOP", "( (", "((")
_TREE_LINE = re.compile(r"\(\s*+[^\s()]*+\s*+(?:\(|$)|\([^\s()]++\s++[^\s()]++\s*+\)\s*+(?:[()]|$)", re.ASCII)


@dataclass(slots=True)
class _OpenBracket:
    label: str
    children: list[Tree]
    words: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # the leaves after its words, such as `(lemma köttur)`
    had_child: bool = False  # even if that was cleaned away


@FORMATS.register("trees")
class Brackets(TreeFormat):
    description = "bracketed trees"
    example = "(ROOT (S (NP (NN Time)) (VP (VBZ flies)) (. .)))\n"
    recognition_order = 40
    bytes_per_word = 40

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._open: list[_OpenBracket] = []
        self._leaves: dict[str, Tree | None] = {}  # most leaves are repeats, and sharing them saves time and memory
        self._noted_leaves: dict[str, tuple[Tree | None, Note]] = {}  # leaves whose note is counted at each use
        self.tree_line = 0  # of the outermost open bracket
        self._tree_size = 0  # characters, in the lines that it has so far
        self._margin_line = 0  # of the last tree that began at the margin
        self._margin = 0  # its indent
        self._first_prose_line = 0  # prose is any line that is neither a tree nor a comment
        self._prose_lines = 0
        self._conventions = Conventions()
        self._has_markup = False  # entities such as &amp; are decoded only once markup has been seen
        self._comment_end = ""  # the mark that will end the comment that the reader is in, if it is in one
        self._comment_line = 0

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        """Return whether enough lines look like trees. Notes on a corpus may have brackets too, and even a tree."""
        telling = [line for line in lines if not (_COMMENT.match(line) or (line[0] == "<" and line[-1] == ">"))]
        of_trees = sum(bool(_TREE_LINE.match(_without_prefix(line))) for line in telling)
        return of_trees > len(telling) / 5 or any(line[0] == "<" and cls.is_unmistakable(line) for line in lines)

    @classmethod
    def may_be(cls, lines: Sequence[str]) -> bool:
        """Return whether a file that no format recognises is still worth trying as brackets."""
        return any(line.startswith("(") or LEAF.search(line) for line in lines)

    @classmethod
    def is_unmistakable(cls, line: str) -> bool:
        line = _without_prefix(line) if line[0] == "<" else line
        has_whole_phrase = line.startswith("(") and "))" in line and bool(LEAF.search(line))
        return has_whole_phrase or bool(_FIRST_LINE.match(line))

    @classmethod
    def is_comment(cls, line: str) -> bool:
        return line.startswith("#")

    @classmethod
    def read_string(cls, text: str, full: bool) -> Tree:
        """Return the tree in `text`, which must hold exactly one. A `full` one is surveyed as a file would be."""
        reader = cls("<string>", ReadOptions(cleans=not full))
        lines = re.split("\r\n?|\n", text)
        if full:
            reader.survey([Lines(file=reader.file, first=1, texts=lines)])
        found = []
        for number, line in enumerate(lines, 1):
            found += [entry.tree for entry in reader.feed_trees(number, line)]
        reader.finish_trees()
        if len(found) != 1 or found[0] is None:
            raise InputError(f"expected one tree with words, and found {sum(map(bool, found))}", "<string>")
        return found[0]

    @property
    def between_trees(self) -> bool:
        return not self._open

    def survey(self, text: Iterable[Lines]) -> None:
        findings = self.options.findings
        chosen = self.options.data.lemmas
        if self.options.is_first_reading:
            self._take_up(Conventions(lemmas=lemmas.NONE if chosen == "auto" else chosen))
            return
        conventions = conventions_of(text, findings.lemmas)
        style = conventions.lemmas if chosen == "auto" else chosen
        if self.options.never_tags is not None and chosen == "auto" and lemmas.SECOND_WORD == style != findings.lemmas:
            style = lemmas.NONE  # as in (NP the dog)
        if style != lemmas.NONE:
            findings.lemmas = style
        if self.options.data.reading < 3:
            conventions = conventions._replace(stars_are_empty=False, has_fields=False)
        self._take_up(conventions._replace(lemmas=style))
        self._leaves = self.options.leaves.setdefault(style, {})

    def follow(self, other: Self) -> None:
        self._take_up(other._conventions)

    def _take_up(self, conventions: Conventions) -> None:
        self._conventions = conventions
        self.cleaning = replace(
            self.cleaning,
            lemmas=conventions.lemmas,
            phrase_labels=conventions.phrase_labels,
            stars_are_empty=conventions.stars_are_empty,
            word_field=self.options.data.word_field,
        )

    def feed_trees(self, number: int, line: str) -> list[TreeEntry]:
        opened = self._open
        leaves = self._leaves
        if not opened:
            line = self._skip_text(number, line)
            self.tree_line = number
            self._tree_size = len(line)
        elif line.startswith(_ROOTS) and opened[-1].had_child:
            raise self._error(f"a closing bracket is missing before the next tree, on line {number}")
        else:
            self._tree_size += len(line)
            if self._tree_size > MAX_LINE:
                raise self._error(f"the tree is longer than the limit of {MAX_LINE:,} characters: is it never closed?")
        line = self._in_usual_notation(line)
        found = []
        for token in _TOKEN.findall(line.strip(SPACE)):
            if token == ")":
                node = self._close(number, line)
            elif token in leaves:
                node = leaves[token]
            elif token[0] != "(":
                if not opened and _COMMENT.match(token):
                    break
                self._add_word(token, number)
                continue
            elif token[-1] == ")":
                node = self._new_leaf(token)
            elif len(opened) < MAX_DEPTH:
                opened.append(_OpenBracket(token[1:].lstrip(SPACE), []))
                continue
            else:
                raise self._error(f"the tree is nested deeper than the limit of {MAX_DEPTH:,}")

            # A node is complete, unless cleaning took it away.
            if opened:
                parent = opened[-1]
                if parent.words and self.cleaning.lemmas != lemmas.NODE:
                    raise self._error(f"the word {parent.words[0][:40]!r} has no tag")
                parent.had_child = True
                if parent.words:
                    parent.notes += (token,) * (token != ")")
                elif node is not None:
                    parent.children.append(node)
            else:
                if node and self._tree_size > MAX_SENTENCE:
                    self.check_length(len(node.words()), self.tree_line)
                tree = self.whole_tree(node) if node else None
                found.append(TreeEntry(tree=tree, file=self.file, line=self.tree_line))
                self.tree_line = number
        return found

    def finish_trees(self) -> list[TreeEntry]:
        if self._comment_end:
            cause = f"the comment is never closed: {self._comment_end} is missing"
            raise InputError(cause, self.file, self._comment_line)
        if self._open:
            raise self._error(f"the tree is never closed: {len(self._open)} more closing brackets are needed")
        if self._prose_lines and not self._margin_line:
            raise InputError("this is text with no bracketed trees in it", self.file, self._first_prose_line)
        if self._prose_lines:
            self.options.findings.add(_PROSE, self.file, self._first_prose_line, self._prose_lines)
        return []

    def whole_tree(self, tree: Tree) -> Tree | None:
        return self.cleaning.root(tree)

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self.file, self._margin_line or 1)

    def _in_usual_notation(self, line: str) -> str:
        if "\\" in line and self.cleaning.lemmas == lemmas.NODE:
            line = line.replace("\\(", "-LRB-").replace("\\)", "-RRB-")
        if self._conventions.has_words_in_brackets:
            line = without_brackets_around_words(line)
        return without_entities(line, escape) if self._has_markup else line

    def _skip_text(self, number: int, line: str) -> str:
        """Return the part of a line that belongs to a tree, for a line that begins between trees."""
        text = line.lstrip(SPACE)
        indent = len(line) - len(text)
        if self._comment_end:
            self._comment_end = "" if text.rstrip(SPACE).endswith(self._comment_end) else self._comment_end
            return ""
        if text.startswith("/") and self.options.data.reading >= 3:
            self._comment_end = BLOCK_COMMENTS.get(text.rstrip(SPACE), "")
            self._comment_line = number
        if prefix := _PREFIX.match(text):
            self._has_markup |= text[0] == "<" and self.options.data.reading >= 3
            text = text[prefix.end() :]
            if not text.startswith("("):
                return ""
        if text.startswith("("):
            if indent <= self._margin or not self._margin_line:  # an indented line may be the rest of a broken tree
                self._margin_line = number
                self._margin = indent
            return text
        if text.startswith(")"):
            return text
        if text and not _COMMENT.match(text):
            if _TREE_PIECE.search(text):
                raise InputError("an opening bracket is missing, or there is text before the tree", self.file, number)
            self._first_prose_line = self._first_prose_line or number
            self._prose_lines += 1
        return ""

    def _add_word(self, word: str, number: int) -> None:
        """Take a label or a word that stands on another line than its bracket."""
        if not self._open:
            if not _MARKUP.fullmatch(word):
                cause = "there is an extra closing bracket, or stray text"
                raise self._error(f"{word[:40]!r} on line {number} is outside the tree: {cause}")
            return
        bracket = self._open[-1]
        takes_more = self.cleaning.lemmas in (lemmas.SECOND_WORD, lemmas.NODE) or self._is_in_header()
        if self.options.never_tags is not None and (bracket.had_child or (bracket.label and not takes_more)):
            bracket.had_child = True
            bracket.children += filter(None, [self.cleaning.tag(OPEN, word)])
            return
        if bracket.had_child or len(bracket.words) >= (_MOST_WORDS_IN_A_LEAF if takes_more else 1):
            hint = f"; if it is a lemma, set data.lemmas={lemmas.SECOND_WORD}" if len(bracket.words) == 1 else ""
            raise self._error(f"the word {word[:40]!r} on line {number} has no tag{hint}")
        if bracket.label:
            bracket.words += (word,)
        else:
            bracket.label = word

    def _is_in_header(self) -> bool:
        """Return whether the reader is in the META node that opens a tree, whose fields hold any number of words."""
        opened = self._open
        if len(opened) < 2 or opened[1].label != "META" or opened[0].had_child:
            return False
        labels = [child.label for child in opened[1].children] + [bracket.label for bracket in opened[2:3]]
        return any(label.startswith(("ID", "URL")) for label in labels[:5])

    def _new_leaf(self, token: str) -> Tree | None:
        if token not in self._noted_leaves:
            if len(self._leaves) + len(self._noted_leaves) >= _LEAVES_KEPT:
                self._leaves.clear()
                self._noted_leaves.clear()
            tag, word = split_tokens(token[1:-1])
            self._check_leaf(tag, word)
            node, new_note = self.cleaning.uncounted_tag(tag, word)
            if len(word) > LONGEST_CACHED:
                return self.cleaning.tag(tag, word)
            if new_note is None:
                if word[0] != "*":  # in another file, its label may be that of a phrase
                    self._leaves[token] = node
                return node
            self._noted_leaves[token] = node, new_note
        node, note = self._noted_leaves[token]
        self.cleaning.counts[note] += 1
        return node

    def _check_leaf(self, tag: str, word: str) -> None:
        if tag in ("ROOT", "TOP") and not self._open:
            raise self._error(f"the word {word[:40]!r} has no tag")
        wanted = self.cleaning.word_field
        fields = fields_of(word) if wanted or self._conventions.has_fields else {}
        if fields and not fields.get(wanted):
            names = ", ".join(name[:40] for name in islice(filter(fields.get, fields), 20))
            cause = f"a leaf has no word in the field {wanted!r}" if wanted else "the leaves are lists of fields"
            raise self._error(f"{cause}; data.word_field names the one that has the word, of {names}")

    def _close_leaf(self, bracket: _OpenBracket) -> Tree | None:
        """Build a leaf that holds more than a tag and a word, or that lies on several lines."""
        first, *others = bracket.words
        self._check_leaf(bracket.label, first)
        if self._open and self._open[-1].words:  # this leaf is a lemma, or another note on its parent's word
            self._open[-1].notes += (f"({' '.join([bracket.label, *bracket.words])})",)
            return None
        if self.options.cleans and (bracket.had_child or (others and self.cleaning.lemmas == lemmas.SECOND_WORD)):
            self.cleaning.counts[LEMMA] += 1
        if not others or self.cleaning.lemmas != lemmas.NODE or not self._open or self._is_in_header():
            return self.cleaning.tag(bracket.label, first, " ".join([*others, *bracket.notes]))
        self.cleaning.counts[_MULTIWORD] += 1
        *earlier, last = bracket.words
        self._open[-1].children += filter(None, (self.cleaning.tag(bracket.label, word) for word in earlier))
        return self.cleaning.tag(bracket.label, last, " ".join(bracket.notes))

    def _close(self, number: int, line: str) -> Tree | None:
        if not self._open:
            raise self._error(f"the tree has an extra closing bracket, seen on line {number}")
        bracket = self._open.pop()
        if bracket.words:
            return self._close_leaf(bracket)
        if bracket.children and bracket.label:
            return self.cleaning.phrase(bracket.label, bracket.children)
        if not bracket.had_child and bracket.label not in WRAPPERS:
            if self._open and self._open[-1].words:
                self._open[-1].notes += (f"({bracket.label} )",)
                return None
            if self._is_in_header():
                return self.cleaning.full_leaf(Leaf(bracket.label, "", MARK))
            if self._open and f"({bracket.label})" in line and not any(map(str.isalnum, bracket.label)):
                self.cleaning.counts[_OWN_TAG] += 1
                return self.cleaning.tag(bracket.label, bracket.label)
            raise self._error(f"the leaf ({bracket.label[:40]} ) on line {number} has no word, or that word has no tag")
        if not bracket.label and bracket.children and self._open:
            is_second_wrapper = len(self._open) == 1 and not self._open[0].had_child
            if not is_second_wrapper:
                raise self._error(f"a phrase that ends on line {number} has no label")
        return self.cleaning.phrase(bracket.label, bracket.children)


def _without_prefix(line: str) -> str:
    prefix = _PREFIX.match(line)
    return line[prefix.end() :] if prefix else line
