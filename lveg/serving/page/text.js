// This view parses or tags typed text. A sentence's corrections are kept under its words, so they outlive other edits.

import { ask, byId, recall, remember, reporting, say } from "./common.js";
import { drawTags } from "./drawing.js";
import { Editor, sameSpan } from "./editor.js";

const TREES = 12; // the best one, and the others of which the likeliest are its runners-up

const crosses = (one, other) =>
  (one.start < other.start && other.start < one.end && one.end < other.end) ||
  (other.start < one.start && one.start < other.end && other.end < one.end);
const overlapsInLabel = (one, other) => sameSpan(one, other) && (!one.label || !other.label || one.label === other.label);

/** Join a sentence's corrections, oldest first. A later one overrules whatever it contradicts. */
function joined(corrections) {
  let [require, forbid, tags] = [[], [], {}];
  for (const next of corrections) {
    const isOverruled = (old) =>
      next.require.some((own) => crosses(own, old)) ||
      next.forbid.some((own) => sameSpan(own, old) && (!own.label || own.label === old.label));
    require = [...require.filter((old) => !isOverruled(old)), ...next.require];
    const isAllowedAgain = (old) => next.require.some((own) => overlapsInLabel(own, old) && (own.label || !old.label));
    forbid = [...forbid.filter((old) => !isAllowedAgain(old)), ...next.forbid];
    tags = { ...tags, ...next.tags };
  }
  return { require, forbid, tags };
}

function editorFor(record, model) {
  const { words } = record;
  const key = `corrections ${JSON.stringify(words)}`;

  function show(shown, corrections) {
    const { require, tags } = joined(corrections);
    editor.show(shown, {
      canUndo: corrections.length > 0,
      isDoubted: () => false,
      isFixed: (kind, place) => (kind === "tag" ? place.start in tags : kind === "label" && require.some((own) => overlapsInLabel(own, place))),
    });
  }

  async function parseWith(corrections) {
    const { require, forbid, tags } = joined(corrections);
    const given = Object.keys(tags).length ? words.map((_, word) => tags[word] ?? null) : null;
    const found = await ask("correct", { words, require, forbid, tags: given, kbest: TREES });
    show(found, corrections);
    remember(key, corrections);
    say("");
  }

  const editor = new Editor(words, model, {
    correct: (correction) => parseWith([...recall(key, []), correction]),
    undo: () => parseWith(recall(key, []).slice(0, -1)),
  });
  show(record, recall(key, []));
  if (recall(key, []).length) reporting(() => editor.inTurn(() => parseWith(recall(key, []))))();
  return editor;
}

export function startText(model) {
  const isParser = model.task === "parse";
  let latest = 0; // so that a slow answer does not replace that to a later text

  const send = reporting(async () => {
    const text = byId("text").value;
    const number = ++latest;
    say(text.trim() ? "Working…" : "");
    const { sentences } = await ask(model.task, { text, confidence: true, ...(isParser ? { kbest: TREES } : {}) });
    if (number !== latest) return;
    const cards = sentences.map((record) => (isParser ? editorFor(record, model).card : drawTags(record)));
    byId("sentences").replaceChildren(...cards);
    say("");
  });

  byId("send").textContent = isParser ? "Parse" : "Tag";
  byId("text").value = recall("text", "");
  byId("text").addEventListener("input", reporting(() => remember("text", byId("text").value)));
  byId("text").addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) send();
  });
  byId("text-form").addEventListener("submit", (event) => {
    event.preventDefault();
    send();
  });
  if (byId("text").value) send();
}
