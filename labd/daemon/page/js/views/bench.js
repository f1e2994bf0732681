// The bench: its live values over time, its instruments, and the commands that need no run.

import { get } from "../api.js";
import {
  actions, badge, banner, button, card, columns, fill, form, heading, html, note, submitButton, table, whenChanged,
} from "../dom.js";
import { inPageWords } from "../messages.js";
import { controlCard } from "../parts/control.js";
import { field, numberInput, numberOf, tick } from "../parts/fields.js";
import { liveGauge } from "../parts/gauges.js";
import { surveyCard } from "../parts/survey.js";
import { MONITORED, monitorPlot, paired } from "../plot/kinds.js";
import { command, watchStatus } from "../status.js";
import { clock, degrees, joined, spelledOut } from "../words.js";

const GRAPHS_EVERY_MS = 3000;
const CLOCK_AXIS = { title: "Time", isTime: true, format: (seconds) => clock(seconds * 1000) };
const STATES = { ok: "answers", fault: "fault", unknown: "not asked yet" };

async function monitorCards(signal) {
  const monitors = Object.keys(MONITORED).map((key) => ({ key, gauge: html("div"), plot: monitorPlot(key, CLOCK_AXIS) }));
  let drawnAt = -Infinity;
  await watchStatus(async ({ live }) => {
    for (const { key, gauge } of monitors) fill(gauge, liveGauge(key, live[key]));
    if (document.hidden || performance.now() - drawnAt < GRAPHS_EVERY_MS) return;
    drawnAt = performance.now();
    const history = await get("/conditions").catch(() => null); // the frame tells of a lost daemon
    for (const { key, plot } of history ? monitors : []) {
      plot.show([{ points: paired(history.at_s, history[key]), colour: 0, line: "solid" }], live[key].band);
    }
  }, signal);
  return columns("three", monitors.map(({ key, gauge, plot }) => (
    html("section", { class: "card live", "aria-label": MONITORED[key].name }, gauge, plot.node))));
}

function instrumentRow({ role, driver, address, identity, state, problem, reading }) {
  return html("li", {},
    html("div", { class: "grows" },
      html("b", {}, spelledOut(role)),
      note(joined(identity ?? driver, address)),
      reading && html("p", {}, `It is ${reading}.`),
      problem && html("p", { class: "bad" }, inPageWords(problem))),
    badge(STATES[state] ?? state, { ok: "good", fault: "bad" }[state] ?? "quiet"));
}

function instrumentsCard(signal) {
  const list = html("ul", { class: "rows live" });
  const show = whenChanged((instruments) => fill(list, instruments.map(instrumentRow)));
  watchStatus((status) => show(status.instruments), signal);
  return card("Instruments", list);
}

function checkOutcome({ ok, instruments, warnings, sleep_warning: sleepWarning }) {
  const rows = instruments.map(({ role, reading, problem, calibration }) => (
    [spelledOut(role), problem ? html("span", { class: "bad" }, inPageWords(problem)) : inPageWords(reading), calibration]));
  const time = clock(Date.now());
  return [
    ok ? banner("good", `Every instrument answered at ${time}.`) : banner("bad", `The check at ${time} found a problem.`),
    [...warnings, sleepWarning].filter(Boolean).map((warning) => banner("warning", inPageWords(warning))),
    table({ headers: ["Instrument", "Reading", "Calibration"], rows, text_columns: [0, 1] }),
  ];
}

function checkCard() {
  const mayMove = html("input", { type: "checkbox" });
  const outcome = html("div", { class: "stack", role: "status" });
  async function check() {
    fill(outcome);
    fill(outcome, checkOutcome(await command("POST", "/check", { move: mayMove.checked })));
  }
  return card("Check",
    note("labd asks each instrument for its identity and one reading."),
    tick("Also turn the stage to 0° and open the shutter, to check the leads", mayMove),
    actions(button("Check the bench", check)),
    outcome);
}

function mountingCard() {
  const angle = numberInput({ "data-key": "angle_deg", required: true, value: 0, isSigned: true });
  const outcome = html("p", { role: "status" });
  async function turn() {
    fill(outcome, "The stage is turning…");
    try {
      const reached = await command("POST", "/move", { angle_deg: numberOf(angle) });
      fill(outcome, `The stage reached ${degrees(reached.angle_deg)}.`);
    } catch (problem) {
      fill(outcome);
      throw problem;
    }
  }
  return card("Mount a sample",
    note("Turn the stage to where you can reach the sample. The next run then waits until you confirm its mount."),
    form(turn, html("div", { class: "inline" }, field("Angle (°)", angle), submitButton("Turn the stage", { class: "" }))),
    outcome);
}

export async function benchView({ signal }) {
  const [monitors, survey, control] = await Promise.all([monitorCards(signal), surveyCard(signal), controlCard(signal)]);
  return [
    heading("Bench"),
    monitors,
    columns("even", instrumentsCard(signal), checkCard(), mountingCard(), survey),
    control,
  ];
}
