// The page's frame: it shows the view that the address names, and the notices that every view shares.
//
// `views` has one module for each view, `parts` what the views are made of, and `plot` the plots.
// A view is an async function. It gets { id, query, signal } and returns its nodes; `signal` aborts when it is left.

import { call } from "./api.js";
import { badge, banner, button, fill, heading, html, problemBanner, whenChanged } from "./dom.js";
import { NO_ANSWER, learnLabels } from "./messages.js";
import { showRequests } from "./parts/request.js";
import { command, pollStatus, watchContact, watchStatus } from "./status.js";
import { benchView } from "./views/bench.js";
import { compareView } from "./views/compare.js";
import { fileView, filesView } from "./views/files.js";
import { nowView } from "./views/now.js";
import { resultsView } from "./views/results.js";
import { combinedView, runView } from "./views/run.js";
import { startView } from "./views/start.js";
import { clock, joined } from "./words.js";

// The first part of the address, its view, and the tab that it belongs to.
const ROUTES = new Map([
  ["", [nowView, ""]],
  ["start", [startView, "start"]],
  ["bench", [benchView, "bench"]],
  ["results", [resultsView, "results"]],
  ["run", [runView, "results"]],
  ["compare", [compareView, "results"]],
  ["combined", [combinedView, "results"]],
  ["files", [filesView, "files"]],
  ["file", [fileView, "files"]],
]);

const main = document.querySelector("main");
const title = { lost: "", request: "", view: "" };
let leaving = new AbortController();

function setTitle(parts) {
  Object.assign(title, parts);
  document.title = joined(title.lost || title.request || title.view, "labd");
}

async function showView() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const [path, search] = location.hash.replace(/^#\/?/, "").split("?");
  const [name, id] = path.split("/");
  const route = ROUTES.get(name) ?? ROUTES.get("");
  const isOffered = !document.body.classList.contains("results-only") || ["results", "files"].includes(route[1]);
  const [view, tab] = isOffered ? route : ROUTES.get("results");
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#/${tab}` ? "page" : null;
  main.ariaBusy = "true";
  let content;
  try {
    content = await view({ id, query: new URLSearchParams(search), signal });
  } catch (problem) {
    content = [heading("This cannot be shown"), problemBanner(problem)];
  }
  if (signal.aborted) return;
  fill(main, content);
  main.ariaBusy = "false";
  const head = main.querySelector("h1");
  setTitle({ view: head.textContent });
  scrollTo(0, 0);
  // The keyboard starts at the new view, unless a request is waiting for a number.
  if (!document.activeElement.closest("#request")) head.focus({ preventScroll: true });
}

/** The daemon is back. What a button could not do stays to be seen, and what the view could not show is fetched anew. */
function recover() {
  for (const each of main.querySelectorAll(".problem.of-an-action")) {
    if (each.textContent.includes(NO_ANSWER)) fill(each, "The daemon gave no answer to this. It is back now, so check the outcome or try again.");
  }
  const isStale = [...main.querySelectorAll(".bad, .quiet")].some((each) => each.textContent === NO_ANSWER);
  if (isStale && main.ariaBusy === "false") showView();
}

/** The button stays in view above every view, because any of them can be open when the stage moves. */
function showStopButton() {
  const outcome = document.getElementById("made-safe");
  async function makeSafe() {
    fill(outcome);
    await command("POST", "/safe");
    fill(outcome, banner("good", `The bench was made safe at ${clock(Date.now())}.`));
  }
  const about = { class: "danger small needs-bench", title: "Source meter off, shutter closed, stage stopped" };
  fill(document.getElementById("stop"), button("Stop and make safe", makeSafe, about));
  watchStatus(({ bench, unsafe, task, queue_hold: hold }) => (task || !hold || unsafe.some(({ path }) => path === bench?.path)) && fill(outcome));
}

function showContact() {
  let heardAt = null;
  const show = whenChanged((text) => fill(document.getElementById("lost"), text && banner("bad", text)));
  watchContact((problem) => {
    if (!problem) heardAt = Date.now();
    if (!problem && main.textContent.includes(NO_ANSWER)) recover();
    const age = heardAt ? ` What you see is from ${clock(heardAt)}.` : "";
    show(problem && `${problem.message}${age} The page keeps trying.`);
    document.body.classList.toggle("lost", Boolean(problem));
    setTitle({ lost: problem ? "No contact" : "" });
  });
}

function showBenchName() {
  const show = whenChanged(([name, isSimulated]) => {
    fill(document.getElementById("bench-name"), html("span", {}, name), isSimulated && badge("SIMULATED", "warning"));
  });
  watchStatus(({ bench, progress }) => {
    document.body.classList.toggle("results-only", !bench);
    show([bench?.name ?? "Results only", bench?.simulated || progress?.simulated]);
  });
}

showContact();
showBenchName();
showStopButton();
showRequests(document.getElementById("request"), (request) => setTitle({ request }));
addEventListener("hashchange", showView);
await Promise.all([pollStatus(), call("POST", "/protocol", {}).then(({ settings }) => learnLabels(settings), () => {})]);
showView();
