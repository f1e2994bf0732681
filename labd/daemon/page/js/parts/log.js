// A run's whole log, with clock times.

import { get } from "../api.js";
import { fill, html } from "../dom.js";
import { inPageWords } from "../messages.js";
import { clock, duration, spelledOut } from "../words.js";

const TONES = {
  hold: "warning", parked: "warning", retake: "warning", warning: "warning", paused: "warning", interrupted: "warning",
  fault: "bad", unsafe: "bad", failed: "bad",
};
const NAMES = { hold: "Wait" }; // the API keeps the older word
const DAY = new Intl.DateTimeFormat([], { dateStyle: "full" });

export class Log {
  #runId = null;
  #count = 0;
  #day = "";
  node = html("ol", { class: "log", tabindex: 0, "aria-label": "Lines of the log" });

  /** Show this run's log. Only the lines that are new since the last call are fetched. */
  async update(runId) {
    if (runId !== this.#runId) {
      [this.#runId, this.#count, this.#day] = [runId, 0, ""];
      fill(this.node);
    }
    const skip = this.#count;
    const events = await get(`/runs/${runId}/events`, { skip });
    if (runId !== this.#runId || skip !== this.#count) return; // another call came first
    const { scrollTop, scrollHeight, clientHeight } = this.node;
    const isAtEnd = scrollHeight - scrollTop - clientHeight < 30;
    this.#count += events.length;
    for (const event of events) this.#add(event);
    if (isAtEnd) requestAnimationFrame(() => this.node.scrollTo(0, this.node.scrollHeight));
  }

  #add({ timestamp, elapsed_s: elapsedS, kind, message }) {
    const day = DAY.format(new Date(timestamp));
    if (day !== this.#day) this.node.append(html("li", { class: "day" }, day));
    this.#day = day;
    this.node.append(html("li", {},
      html("time", { datetime: timestamp, title: `${duration(elapsedS)} of bench time` }, clock(timestamp)),
      html("span", { class: TONES[kind] }, html("b", {}, NAMES[kind] ?? spelledOut(kind)), message && `: ${inPageWords(message)}`)));
  }
}
