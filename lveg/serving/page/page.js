// The page has a view for typed text, and with a parser also one for a treebank.

import { byId, recall, remember, reporting } from "./common.js";
import { startText } from "./text.js";
import { startTreebank } from "./treebank.js";

const VIEWS = ["text", "treebank"];

function show(wanted) {
  for (const view of VIEWS) {
    byId(`${view}-view`).hidden = view !== wanted;
    byId(`show-${view}`).setAttribute("aria-pressed", view === wanted);
  }
  remember("view", wanted);
}

await reporting(async () => {
  const model = await (await fetch("model")).json();
  startText(model);
  if (model.task !== "parse") return;
  for (const view of VIEWS) byId(`show-${view}`).onclick = reporting(() => show(view));
  show(recall("view", "text"));
  document.querySelector("nav").hidden = false;
  byId("help").hidden = false;
  await startTreebank(model);
})();
