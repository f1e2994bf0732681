// Rows of runs and of uploaded files, which can be ticked to compare or combine them.

import { MOST_COMPARED, addressOf, call, combinedAddress, compareAddress, showAgain } from "../api.js";
import { actions, askFirst, badge, button, fill, html, linkButton, note } from "../dom.js";
import { inPageWords } from "../messages.js";
import { counted, fixed, isKnown, joined, moment, runName } from "../words.js";

// The names of the ticked sources. They last until a report is made, so that several searches can be put together.
const ticked = new Map(JSON.parse(sessionStorage.getItem("ticks") ?? "[]"));
const changes = new EventTarget();

/** Tick a source under this name. Without a name, the tick is taken away. */
function setTicked(source, name) {
  if (name) ticked.set(source, name);
  else ticked.delete(source);
  sessionStorage.setItem("ticks", JSON.stringify([...ticked]));
  for (const box of document.querySelectorAll("[data-source]")) box.checked = ticked.has(box.dataset.source);
  changes.dispatchEvent(new Event("change"));
}

function tickBox(source, label, name, canTick = true) {
  return html("input", {
    type: "checkbox", "aria-label": `Tick ${label}`, "data-source": source, "data-name": name, checked: ticked.has(source), disabled: !canTick,
    onchange: (event) => setTicked(source, event.target.checked && name),
  });
}

/** The marks of a run: its state unless it completed, its verdict, and whether it is simulated. */
export function runBadges(run) {
  return [
    run.purpose && run.purpose !== "measurement" && badge(run.purpose),
    (run.status !== "completed" || !run.verdict) && badge(run.status),
    run.withdrawn ? badge("withdrawn", "bad") : run.verdict && badge(run.verdict),
    run.control && badge("control"),
    run.simulated && badge("SIMULATED", "warning"),
  ];
}

export function runRow(run) {
  const hasCurve = isKnown(run.a_r) || run.sweeps_done > 0;
  return html("li", {},
    tickBox(run.id, `run ${run.id}`, joined(runName(run), run.customer), hasCurve && (run.purpose ?? "measurement") === "measurement"),
    html("div", { class: "grows" },
      html("a", { href: addressOf(run.id) }, runName(run)),
      note(joined(moment(run.started_at ?? run.queued_at), run.customer, inPageWords(run.reason)))),
    isKnown(run.a_r) && html("span", { class: "figure" }, html("small", {}, "a_r "), fixed(run.a_r, 4)),
    html("span", { class: "states" }, runBadges(run)));
}

function askToDelete(file) {
  return askFirst("Remove this file?", `labd deletes its own copy of ${file.name}. Your file stays where it is.`, "Remove", async () => {
    await call("DELETE", `/files/${file.id}`);
    setTicked(file.id, false);
    showAgain();
  });
}

export function fileRow(file) {
  return html("li", {},
    tickBox(file.id, file.name, file.name),
    html("div", { class: "grows" }, html("a", { href: addressOf(file.id) }, file.name), note(`Uploaded ${moment(file.uploaded_at)}`)),
    button("Remove", () => askToDelete(file), { class: "small", "aria-label": `Remove ${file.name}` }));
}

/** A list has its newest run first, and a report has its oldest first. */
export function tickAll(list) {
  for (const { dataset } of [...list.querySelectorAll("[data-source]:enabled")].reverse()) setTicked(dataset.source, dataset.name);
}

export function clearTicks() {
  for (const source of [...ticked.keys()]) setTicked(source, false);
}

export function compareLink(sources) {
  return sources.length <= MOST_COMPARED && linkButton("Overlay and compare", compareAddress(sources));
}

/** The bar that names the ticked runs and files, and offers what can be done with them. */
export function tickedBar(signal) {
  const bar = html("section", { class: "card dock", "aria-label": "Ticked results" });
  const untick = ([source, name]) => button(`${name} ×`, () => setTicked(source, false), { class: "small", "aria-label": `Untick ${name}` });
  const show = () => {
    const sources = [...ticked.keys()];
    bar.hidden = !sources.length;
    fill(bar, html("div", {},
      html("b", {}, `${counted(sources.length, "result")} ticked`),
      actions(
        button("Clear", clearTicks),
        sources.length === 1
          ? linkButton("Open", addressOf(sources[0]), { class: "button primary" })
          : [compareLink(sources), linkButton("Combine", combinedAddress(sources), { class: "button primary" })]),
      html("div", { class: "ticked" }, [...ticked].map(untick))));
  };
  changes.addEventListener("change", show, { signal });
  show();
  return bar;
}
