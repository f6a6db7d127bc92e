// These helpers talk to the server, keep things across a reload, and make elements. Text only ever becomes a text node.

export function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  for (const child of children.flat()) made.append(child);
  return made;
}

export const byId = (id) => document.getElementById(id);

export function percent(probability) {
  if (probability < 0.001) return "under 0.1%";
  return `${(100 * probability).toFixed(probability > 0.1 && probability < 0.99 ? 0 : 1)}%`;
}

export function say(message, isError = false) {
  byId("status").textContent = message;
  byId("status").classList.toggle("error", isError);
}

/** Wrap an action so that its failure is shown on the page. */
export function reporting(action) {
  return async (...given) => {
    try {
      await action(...given);
    } catch (error) {
      say(error.message, true);
    }
  };
}

export async function post(path, body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, options).catch(() => {
    throw new Error("The server does not answer. Your corrections are kept.");
  });
  if (response.ok) return response;
  const failure = await response.json().catch(() => ({ error: response.statusText }));
  throw new Error(failure.error);
}

export const ask = async (path, body) => (await post(path, body)).json();

// Corrections are small, and are saved at once. A treebank is large, and goes into the browser's database.
export const recall = (key, otherwise) => JSON.parse(localStorage.getItem(`lveg ${key}`)) ?? otherwise;

export function remember(key, value) {
  try {
    localStorage.setItem(`lveg ${key}`, JSON.stringify(value));
  } catch {
    throw new Error("The browser has no more room, so a reload would lose this. Download your work.");
  }
}

function finished(request, event) {
  return new Promise((resolve, reject) => {
    request.addEventListener(event, () => resolve(request.result));
    for (const failure of ["error", "abort"]) request.addEventListener(failure, () => reject(request.error));
  });
}

async function largeThings(mode) {
  const opening = indexedDB.open("lveg");
  opening.onupgradeneeded = () => opening.result.createObjectStore("things");
  return (await finished(opening, "success")).transaction("things", mode).objectStore("things");
}

export const recallLarge = async (key) => finished((await largeThings("readonly")).get(key), "success");

export async function rememberLarge(key, value) {
  const things = await largeThings("readwrite");
  things.put(value, key);
  await finished(things.transaction, "complete");
}
