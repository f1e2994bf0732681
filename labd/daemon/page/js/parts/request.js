// The one thing that labd is waiting for. It stands above every view, and in the tab's title.

import { button, fill, form, html, submitButton, whenChanged } from "../dom.js";
import { inPageWords } from "../messages.js";
import { command, watchStatus } from "../status.js";
import { sentence } from "../words.js";
import { choice, field, numberInput, numberOf } from "./fields.js";

const READING_MS = 500;

/** Choose the most urgent of the things that wait for a person, or null. */
function mostUrgent({ bench, unsafe, request, queue_hold: hold, task, night }) {
  if (!bench) return null;
  const own = unsafe.find(({ path }) => path === bench.path);
  if (own && !(task && request)) {
    return { text: `The bench is not known to be safe. ${sentence(inPageWords(own.reason))}`, button: "Make the bench safe", path: "/safe", tone: "bad" };
  }
  if (request) return { ...request, path: "/answer", tone: "active" };
  if (hold && !task) return { ...holdWords(hold, night.runs), path: "/resume", body: { hold_id: hold.id }, tone: "warning" };
  return null;
}

function holdWords(hold, runs) {
  const run = runs.find((each) => each.id === hold.run_id);
  if (run?.status === "paused") return { text: `Run ${run.id} is paused, and holds the queue.`, button: "Resume" };
  if (run?.status === "aborted") return { text: `Run ${run.id} was aborted, and the queue is held.`, button: "Let the queue go on" };
  return { text: `The queue is held. ${sentence(inPageWords(hold.reason))}`, button: "Resume" };
}

function requestBanner({ id, text, button: label, number, can_skip: canSkip, path, body, tone }) {
  const options = number?.choices.map((each, place) => [String(place + 1), each]);
  const input = options?.length
    ? choice([["", "Choose…"], ...options])
    : number && numberInput({ "data-key": "value", required: true, value: number.default, isSigned: !(number.low > 0) });
  const answer = () => command("POST", path, id === undefined ? body : { id, value: input && numberOf(input) });
  const content = form(answer,
    html("p", {}, text),
    number && field(number.unit ? `${number.label} (${number.unit})` : number.label, input),
    submitButton(label),
    canSkip && button("Skip", () => command("POST", path, { id, skip: true })));
  // The error of an answer goes to the nearest section.
  return html("section", { class: `banner request ${tone}`, "aria-label": "Request" }, content);
}

/** Keep the request in `place`, and tell `setTitle` what the tab's title should say. */
export function showRequests(place, setTitle) {
  const show = whenChanged((request) => {
    fill(place, request && requestBanner(request));
    // The second half of a double click must not answer the next request, which nobody has read yet.
    for (const each of place.querySelectorAll("button")) {
      each.disabled = true;
      setTimeout(() => Object.assign(each, { disabled: false }), READING_MS);
    }
    // Someone who turns the stage by hand types one angle after another. Typing elsewhere is not disturbed.
    const input = place.querySelector("input");
    if (input && !document.activeElement.matches("input, select, textarea")) {
      input.focus();
      input.select();
    }
  });
  watchStatus((status) => {
    const request = mostUrgent(status);
    show(request);
    const wait = status.progress?.hold;
    if (request) setTitle(`● ${request.text}`);
    else setTitle(wait ? `Waiting: ${wait}` : "");
  });
}
