// An editor shows one sentence's tree, and turns what the user points at into corrections.
//
// A correction has lists `require` and `forbid` of brackets, and `tags`, which maps a word's position to its tag.

import { element, percent, reporting } from "./common.js";
import { drawTree, markIfDoubtful, plainPart } from "./drawing.js";

const RUNNERS_UP = 2;

export const sameSpan = (one, other) => one.start === other.start && one.end === other.end;
export const sameBracket = (one, other) => sameSpan(one, other) && one.label === other.label;
export const bracketOf = ({ start, end, label }) => ({ start, end, label: label ?? null });

/** Return the correction that turns one tree into another. */
function difference(old, wanted) {
  const lacking = (tree, other) => tree.constituents.filter((own) => !other.constituents.some((its) => sameBracket(own, its)));
  const tags = wanted.tags.map((tag, word) => [word, tag]).filter(([word, tag]) => tag !== old.tags[word]);
  return {
    require: lacking(wanted, old).map(bracketOf),
    forbid: lacking(old, wanted).map(bracketOf),
    tags: Object.fromEntries(tags),
  };
}

function button(text, action) {
  return element("button", { type: "button", onclick: reporting(action) }, text);
}

function menu(name, options) {
  const made = element("select", {}, options.map(([value, text]) => element("option", { value }, text)));
  made.setAttribute("aria-label", name);
  return made;
}

export class Editor {
  /** `actions` has `correct(correction)` and `undo()`, which must call `show` with the new tree. */
  constructor(words, model, actions) {
    this.words = words;
    this.model = model;
    this.actions = actions;
    this.parts = []; // the buttons of the tree, each with its kind and its place
    this.chosen = null;
    this.work = Promise.resolve();
    this.analyses = element("div", { className: "analyses" });
    this.note = element("div", { className: "note" });
    this.card = element("div", { className: "card" }, this.analyses, this.note);
    this.card.addEventListener("keydown", (event) => this.onKey(event));
  }

  /** `marks` says whether a part is doubted or was fixed by the user, and whether there is anything to undo. */
  show(record, marks) {
    const hadFocus = this.card.contains(document.activeElement);
    const near = this.chosen?.start ?? 0;
    this.record = record;
    this.canUndo = marks.canUndo;
    this.parts = [];
    const tree = drawTree(this.words, record, (kind, text, place) => this.part(kind, text, place, marks));
    const others = (record.kbest ?? []).slice(1, 1 + RUNNERS_UP);
    const title = record.log_prob == null ? [] : element("h2", {}, `Probability ${percent(Math.exp(record.log_prob))}`);
    const scrolled = this.analyses.querySelector(".tree")?.scrollLeft ?? 0;
    this.analyses.replaceChildren(element("div", { className: "analysis" }, title, tree), ...others.map((own) => this.runnerUp(own)));
    tree.scrollLeft = scrolled;
    this.note.textContent = record.fallback ? "The grammar has no such tree, so this one is a fallback." : "";
    this.choose(null);
    this.moveTo(this.parts.find((own) => own.kind === "word" && own.place.start === near), hadFocus);
  }

  part(kind, text, place, marks) {
    const made = element("button", { type: "button", className: kind, dir: "auto", tabIndex: -1 }, text);
    const part = { kind, place, button: made };
    const isFixed = marks.isFixed(kind, place);
    markIfDoubtful(made, kind === "label" && !isFixed ? place.posterior : undefined);
    if (marks.isDoubted(kind, text, place)) made.classList.add("doubtful");
    made.classList.toggle("fixed", isFixed);
    made.onclick = () => this.point(part);
    this.parts.push(part);
    return made;
  }

  runnerUp(other) {
    const correction = difference(this.record, other);
    const isNew = (kind, place) =>
      kind === "tag" ? place.start in correction.tags : kind === "label" && correction.require.some((own) => sameBracket(own, place));
    const tree = drawTree(this.words, other, (kind, text, place) => {
      const part = plainPart(kind, text);
      part.classList.toggle("fixed", isNew(kind, place));
      return part;
    });
    const title = element("h2", {}, `Runner-up, ${percent(Math.exp(other.log_prob ?? -Infinity))} `, button("Take it", () => this.correct(correction)));
    return element("div", { className: "analysis runner-up" }, title, tree);
  }

  /** A second word widens the choice to all the words between the two. */
  point(part) {
    const { kind, place } = part;
    const first = this.chosen;
    this.moveTo(part, true);
    if (kind === "word" && first?.isOpen) {
      const start = Math.min(first.start, place.start);
      this.choose(sameSpan(first, place) ? null : { start, end: Math.max(first.end, place.end), label: null });
    } else {
      this.choose({ ...bracketOf(place), isOpen: kind === "word", isTag: kind === "tag" });
    }
  }

  choose(chosen) {
    this.chosen = chosen;
    for (const { kind, place, button: own } of this.parts) {
      const isInside = chosen && chosen.start <= place.start && place.end <= chosen.end;
      const isChosen = isInside && (kind === "word" || (kind === "tag" ? chosen.isTag : sameBracket(place, chosen)));
      own.setAttribute("aria-pressed", Boolean(isChosen));
    }
    this.controls?.remove();
    this.controls = element("div", { className: "controls" }, this.controlsFor(chosen));
    this.card.append(this.controls);
  }

  controlsFor(chosen) {
    const controls = [];
    if (chosen && !chosen.isTag) {
      const span = { start: chosen.start, end: chosen.end };
      const labels = menu("Label", [["", "any label"], ...this.model.labels.map((label) => [label, label])]);
      labels.value = this.model.labels.includes(chosen.label) ? chosen.label : "";
      const require = () => {
        const label = labels.value || null;
        const replaced = chosen.label && label && label !== chosen.label ? [bracketOf(chosen)] : [];
        return this.correct({ require: [{ ...span, label }], forbid: replaced });
      };
      const forbid = () => {
        const isAlone = this.record.constituents.filter((own) => sameSpan(own, span)).length <= 1;
        return this.correct({ forbid: [{ ...span, label: isAlone ? null : chosen.label }] });
      };
      controls.push(labels, button(chosen.label ? "Set the label" : "Require a bracket", require), button("Forbid the bracket", forbid));
    }
    if (chosen && !chosen.label && chosen.end - chosen.start === 1) {
      const tags = menu("Tag", this.model.tags.map((tag) => [tag, tag]));
      tags.value = this.record.tags[chosen.start];
      controls.push(tags, button("Set the tag", () => tags.value && this.correct({ tags: { [chosen.start]: tags.value } })));
    }
    if (this.canUndo) controls.push(button("Undo", () => this.undo()));
    return controls;
  }

  correct(correction) {
    return this.inTurn(() => this.actions.correct({ require: [], forbid: [], tags: {}, ...correction }));
  }

  undo() {
    return this.inTurn(() => this.canUndo && this.actions.undo());
  }

  /** Changes wait for each other, so that a quick second one builds on the first. */
  inTurn(action) {
    const done = this.work.then(action);
    this.work = done.catch(() => {});
    return done;
  }

  /** A tree is one stop of the Tab key, and the arrows move within it. */
  moveTo(part, takesFocus) {
    for (const own of this.parts) own.button.tabIndex = own === part ? 0 : -1;
    if (takesFocus) part.button.focus();
  }

  onKey(event) {
    if (event.key.toLowerCase() === "z" && (event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      reporting(() => this.undo())();
      return;
    }
    const at = this.parts.findIndex((own) => own.button === event.target);
    if (event.key === "Escape") {
      this.parts.find((own) => own.button.tabIndex === 0).button.focus();
      this.choose(null);
    }
    if (at < 0 || !/^(Arrow|Home|End)/.test(event.key)) return;
    event.preventDefault();
    const target = this.neighbour(at, event.key, event.target.closest(".tree").dir === "rtl");
    if (target) this.moveTo(target, true);
  }

  /** The parts are in preorder, so a part's first child follows it, and its parent is the last before it that covers it. */
  neighbour(at, key, isRightToLeft) {
    const { kind, place } = this.parts[at];
    const isLevel = (own) => own.kind === kind || (kind === "label" && own.kind === "tag");
    if (key === "Home" || key === "End") return this.parts.filter((own) => own.kind === "word").at(key === "Home" ? 0 : -1);
    if (key === "ArrowDown") return kind === "word" ? null : this.parts[at + 1];
    if (key === "ArrowUp") return this.parts.slice(0, at).findLast((own) => own.place.end >= place.end);
    if ((key === "ArrowRight") !== isRightToLeft) return this.parts.find((own) => isLevel(own) && own.place.start === place.end);
    return this.parts.find((own) => isLevel(own) && own.place.end === place.start);
  }
}
