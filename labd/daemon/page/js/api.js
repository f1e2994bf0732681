// Calls to labd's HTTP API, which /docs describes. The page uses no other way to the daemon.
// The addresses of the views are here too. A source is a run's number, or an uploaded file's id.

import { NO_ANSWER, refusalInWords } from "./messages.js";

export const MOST_COMPARED = 8; // as in the daemon

export const isRun = (source) => /^\d+$/.test(source);
export const addressOf = (source) => (isRun(source) ? `#/run/${source}` : `#/file/${source}`);
export const compareAddress = (sources) => withQuery("#/compare", { source: sources });
export const combinedAddress = (sources) => withQuery("#/combined", { source: sources });

export function goTo(address) {
  location.hash = address;
}

/** Show the present view afresh, after something that it shows has changed. */
export function showAgain() {
  dispatchEvent(new HashChangeEvent("hashchange"));
}

const KEEP_DOWNLOAD_MS = 60_000;

/** Add a query to a path. A list repeats its key, and an empty value is left out. */
export function withQuery(path, query = {}) {
  const pairs = new URLSearchParams();
  for (const [key, values] of Object.entries(query)) {
    for (const value of [values].flat()) {
      if (value !== undefined && value !== null && value !== "") pairs.append(key, value);
    }
  }
  return pairs.size ? `${path}?${pairs}` : path;
}

/** Send a request. The body is a file, or else is sent as JSON. Throws an error in the page's words. */
async function send(method, path, body, signal) {
  const isJson = body !== undefined && !(body instanceof Blob);
  let response;
  try {
    response = await fetch(path.startsWith("/ui/") ? path : `/api${path}`, {
      method,
      headers: isJson ? { "Content-Type": "application/json" } : {},
      body: isJson ? JSON.stringify(body) : body,
      signal,
    });
  } catch (cause) {
    throw new Error(NO_ANSWER, { cause });
  }
  if (response.ok) return response;
  if (response.status === 401) location.reload(); // the daemon then shows how to get in
  const answer = await response.json().catch(() => ({}));
  throw new Error(answer.detail ? refusalInWords(answer) : `The daemon failed with status ${response.status}. Its log has the details.`);
}

export async function call(method, path, body, signal) {
  const response = await send(method, path, body, signal);
  return response.status === 204 ? null : response.json();
}

export const get = (path, query, signal) => call("GET", withQuery(path, query), undefined, signal);

/** Save an answer as a file, and return its name and the daemon's notes about it.
 *  `upload` is a file to send. The answer is then a copy of it, and keeps its name. */
export async function download(path, query, upload) {
  const response = await send(upload ? "POST" : "GET", withQuery(path, query), upload);
  const content = await response.blob();
  const link = document.createElement("a");
  const name = response.headers.get("Content-Disposition").match(/filename="(.*)"/)[1];
  link.download = upload ? (name.match(/^SIMULATED-/)?.[0] ?? "") + upload.name : name;
  link.href = URL.createObjectURL(content);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), KEEP_DOWNLOAD_MS);
  return { name: link.download, content, notes: JSON.parse(response.headers.get("Labd-Notes") ?? "[]") };
}

/** Wrap an async function so that `show` gets only the outcome of its latest call: (value, problem). */
export function latestOnly(ask, show) {
  let calls = 0;
  return async (...parameters) => {
    calls += 1;
    const number = calls;
    const outcome = await ask(...parameters).then((value) => [value, null], (problem) => [null, problem]);
    if (number === calls) await show(...outcome);
  };
}
