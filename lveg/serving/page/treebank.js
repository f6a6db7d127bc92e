// This view walks through the doubts about a treebank. The mended trees are kept under a digest of the file.

import { ask, byId, element, percent, post, recall, recallLarge, remember, rememberLarge, reporting, say } from "./common.js";
import { Editor, bracketOf, sameBracket } from "./editor.js";

function inBase64(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",").at(-1));
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
}

/** This is FNV-1a. The browser's own digests are missing from a page that is not on loopback or HTTPS. */
function digestOf(text) {
  let hash = 2166136261;
  for (let i = 0; i < text.length; i += 1) hash = Math.imul(hash ^ text.charCodeAt(i), 16777619);
  return `${text.length} ${hash}`;
}

const analysisOf = ({ tags, constituents }) => ({ tags, constituents: constituents.map(bracketOf) });
const isTag = (item) => item.kind === "tag";

function described(items, words) {
  const names = items.map(({ label, start, end }) => {
    const covered = end - start > 6 ? [...words.slice(start, start + 3), "…", ...words.slice(end - 2, end)] : words.slice(start, end);
    return [element("b", {}, label), " over “", element("bdi", {}, covered.join(" ")), "”"];
  });
  return names.length ? names.flatMap((name, i) => (i ? [" and ", ...name] : name)) : ["nothing"];
}

class Walk {
  constructor(treebank, model) {
    this.treebank = treebank;
    this.model = model;
    this.key = `treebank ${digestOf(treebank.file)}`;
    // By its sentence's number, each mended tree has its versions, oldest first.
    this.state = recall(this.key, { at: 0, versions: {} });
    this.go(0);
  }

  go(steps) {
    const { doubts, trees } = this.treebank;
    this.state.at = Math.max(Math.min(this.state.at + steps, doubts.length - 1), 0);
    const doubt = doubts[this.state.at];
    byId("walk").hidden = !doubt;
    if (!doubt) return;
    const { words } = trees[doubt.sentence];
    const place = `Doubt ${this.state.at + 1} of ${doubts.length}, at line ${doubt.line}. It has `;
    const instead = [", where the parser would have ", ...described(doubt.instead, words)];
    byId("doubt").replaceChildren(place, ...described(doubt.has, words), ...instead, `. It is ${percent(doubt.confidence)} sure.`);
    const editor = new Editor(words, this.model, {
      correct: (correction) => this.correct(editor, doubt, correction),
      undo: () => this.keep(editor, doubt, this.versionsOf(doubt).slice(0, -1)),
    });
    this.editor = editor;
    byId("doubted").replaceChildren(editor.card);
    this.keep(editor, doubt, this.versionsOf(doubt));
  }

  versionsOf(doubt) {
    return this.state.versions[doubt.sentence] ?? [];
  }

  async correct(editor, doubt, { require, forbid, tags, fill = true }) {
    const { words } = editor;
    const given = words.map((_, word) => tags[word] ?? null);
    const found = await ask("correct", { words, require, forbid, tags: given, fill, base: analysisOf(editor.record) });
    this.keep(editor, doubt, [...this.versionsOf(doubt), analysisOf(found)]);
    say("");
  }

  keep(editor, doubt, versions) {
    const original = this.treebank.trees[doubt.sentence];
    const tree = versions.at(-1) ?? original;
    if (versions.length) this.state.versions[doubt.sentence] = versions;
    else delete this.state.versions[doubt.sentence];
    const isNew = (kind, place) =>
      kind === "tag"
        ? tree.tags[place.start] !== original.tags[place.start]
        : kind === "label" && !original.constituents.some((own) => sameBracket(own, place));
    const isDoubted = (kind, label, { start, end }) =>
      kind !== "word" && doubt.has.some((own) => isTag(own) === (kind === "tag") && sameBracket(own, { label, start, end }));
    editor.show(tree, { canUndo: versions.length > 0, isFixed: isNew, isDoubted });
    byId("download").textContent = `Download, with ${Object.keys(this.state.versions).length} mended`;
    remember(this.key, this.state);
  }

  accept() {
    const { has, instead } = this.treebank.doubts[this.state.at];
    const phrases = (items) => items.filter((item) => !isTag(item)).map(bracketOf);
    const tags = Object.fromEntries(instead.filter(isTag).map(({ start, label }) => [start, label]));
    return this.editor.correct({ require: phrases(instead), forbid: phrases(has), tags, fill: false });
  }

  async download() {
    await this.editor.work;
    const trees = Object.entries(this.state.versions).map(([number, own]) => ({ sentence: Number(number), ...own.at(-1) }));
    const mended = await (await post("mend", { file: this.treebank.file, trees })).blob();
    element("a", { href: URL.createObjectURL(mended), download: this.treebank.name }).click();
  }
}

export async function startTreebank(model) {
  let walk = null;

  function begin(treebank) {
    walk = new Walk(treebank, model);
    const shown = treebank.doubts.length < treebank.doubt_count ? `, of which ${treebank.doubts.length} are shown` : "";
    say(`${treebank.name} has ${treebank.sentences} trees and ${treebank.doubt_count} doubts${shown}.`);
  }

  byId("file").onchange = reporting(async () => {
    const [chosen] = byId("file").files;
    if (!chosen) return;
    say("Checking…");
    const file = await inBase64(chosen);
    const treebank = { name: chosen.name, file, ...(await ask("check", { file })) };
    await rememberLarge("treebank", treebank);
    begin(treebank);
  });
  byId("previous").onclick = reporting(() => walk.go(-1));
  byId("next").onclick = reporting(() => walk.go(1));
  byId("accept").onclick = reporting(() => walk.accept());
  byId("download").onclick = reporting(() => walk.download());
  const kept = await recallLarge("treebank");
  if (kept) begin(kept);
}
