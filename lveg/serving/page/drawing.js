// Draw a tree, or a tagger's tags and spans, as nested boxes. The browser then lays out any script in its own direction.

import { element, percent } from "./common.js";

export const DOUBTFUL = 0.8; // a posterior below this is marked

const RIGHT_TO_LEFT = /[\p{sc=Arabic}\p{sc=Hebrew}\p{sc=Syriac}\p{sc=Thaana}\p{sc=Nko}\p{sc=Adlam}]/u;

/** The direction is that of most of the words. The labels, which are often Latin, have no say. */
export function directionOf(words) {
  const lettered = words.filter((word) => /\p{L}/u.test(word));
  return 2 * lettered.filter((word) => RIGHT_TO_LEFT.test(word)).length > lettered.length ? "rtl" : "ltr";
}

/**
 * Draw the tree of some words, from their tags and from its constituents with parents first.
 * `part(kind, text, place)` makes each "label", "tag" and "word", whose place has a start and an end.
 */
export function drawTree(words, { tags, constituents }, part) {
  const top = element("div", { className: "row" });
  const open = [{ end: Infinity, row: top }];
  let next = 0;
  words.forEach((word, start) => {
    for (; constituents[next]?.start === start; next += 1) {
      const phrase = constituents[next];
      const row = element("div", { className: "row" });
      open.at(-1).row.append(element("div", { className: "node" }, part("label", phrase.label, phrase), row));
      open.push({ end: phrase.end, row });
    }
    const place = { start, end: start + 1 };
    const stem = element("div", { className: "stem" });
    const leaf = [stem, part("tag", tags[start], place), part("word", word, place)];
    open.at(-1).row.append(element("div", { className: "node" }, leaf));
    while (open.at(-1).end === place.end) open.pop();
  });
  return element("div", { className: "tree", dir: directionOf(words) }, top);
}

export function plainPart(kind, text) {
  return element("span", { className: kind, dir: "auto" }, text);
}

export function markIfDoubtful(part, posterior) {
  if (posterior === undefined) return part;
  part.title = percent(posterior);
  part.classList.toggle("doubtful", posterior < DOUBTFUL);
  return part;
}

export function drawTags({ words, tags, posteriors, spans = [], columns = {} }) {
  const others = Object.values(columns).filter((values) => values.some((value, i) => value !== tags[i]));
  const tokens = words.map((word, i) =>
    element(
      "div",
      { className: "token" },
      plainPart("word", word),
      markIfDoubtful(plainPart("tag", tags[i]), posteriors[i]),
      ...others.map((values) => plainPart("tag", values[i])),
    ),
  );
  const shown = [];
  let done = 0;
  for (const { label, start, end, probability } of spans) {
    const inside = element("div", { className: "tagged" }, tokens.slice(start, end));
    const name = markIfDoubtful(plainPart("label", label), probability);
    shown.push(tokens.slice(done, start), element("div", { className: "span" }, inside, name));
    done = end;
  }
  shown.push(tokens.slice(done));
  return element("div", { className: "card tagged", dir: directionOf(words) }, shown.flat());
}
