// The survey of the bench's optics. It is a queued run, and its steps come as requests above the view.

import { get } from "../api.js";
import { actions, banner, card, facts, fill, folded, form, html, note, submitButton, whenChanged } from "../dom.js";
import { SURVEY_STEPS, inPageWords } from "../messages.js";
import { field, nameInput, tick } from "./fields.js";
import { abortButton, command, resumeButton, watchStatus } from "../status.js";
import { degrees, fixed, isKnown, spelledOut } from "../words.js";

const SMALLEST_RANKED = 0.00005; // anything less would show as zero

const UNFINISHED = ["paused", "interrupted", "failed"];

function progressOf(runId, status, progress) {
  if (UNFINISHED.includes(status)) {
    const text = `The survey is run ${runId}, and ${status === "failed" ? "has" : "is"} ${status}. Its answers are kept.`;
    return [banner("warning", text), actions(resumeButton(runId), abortButton(runId))];
  }
  if (!progress) return banner("active", `The survey is run ${runId}, and waits in the queue.`);
  const [activity, done, steps] = progress;
  return [
    html("b", {}, `Run ${runId}: ${activity}`),
    html("progress", { max: steps || 1, value: done, "aria-label": "Steps done" }),
    actions(abortButton(runId)),
  ];
}

function surveyForm() {
  const sample = nameInput();
  const steps = Object.keys(SURVEY_STEPS).map((step) => html("input", { type: "checkbox", value: step, checked: true }));
  function start() {
    const chosen = steps.filter((box) => box.checked).map((box) => box.value);
    if (!chosen.length) throw new Error("Tick at least one step.");
    return command("POST", "/ui/queue", { purpose: "survey", sample_id: sample.value.trim(), survey_steps: chosen });
  }
  return form(start,
    field("Sample for the survey", sample, "Only runs of this sample use what the survey finds of the cell."),
    folded("Steps", html("div", {},
      note("To repeat one step, tick only that one. The values of the other steps stay."),
      html("div", { class: "ticks" }, steps.map((box) => tick(SURVEY_STEPS[box.value], box))))),
    actions(submitButton("Start the survey", { class: "" })));
}

/** The card that starts a survey, follows it, and leads to the stored one. */
export async function surveyCard(signal) {
  const [stored, state, starter] = [html("p"), html("div", { class: "stack live" }), surveyForm()];
  const showState = whenChanged(([runId, status, progress]) => {
    starter.hidden = Boolean(runId);
    fill(state, runId && progressOf(runId, status, progress));
  });
  const showStored = whenChanged(() => get("/survey").then(
    (survey) => fill(stored, survey
      ? [`Runs use the survey of ${survey.date}. `, html("a", { href: `#/run/${survey.run_id}` }, "See what it found")]
      : "This bench has no survey yet."),
    (problem) => fill(stored, html("span", { class: "bad" }, problem.message))));
  await watchStatus(({ running, queue, progress, night }) => {
    const unfinished = night.runs.filter((each) => UNFINISHED.includes(each.status));
    const run = [running, ...queue, ...unfinished].find((each) => each?.purpose === "survey");
    const isOnBench = run && progress?.run_id === run.id;
    showState([run?.id, run?.status, isOnBench && [progress.activity, progress.steps_done, progress.steps]]);
    return showStored(night.runs.filter((each) => each.purpose === "survey").map((each) => each.status));
  }, signal);
  return card("Survey",
    note("labd leads you through measuring the bench's own optics, once, in about half an hour. ",
      "You can skip steps. Later runs are corrected with what it finds."),
    stored, state, starter);
}

function valueText(value) {
  if (Array.isArray(value)) return `${value.length} readings`;
  return typeof value === "string" ? spelledOut(value) : String(Number(value.toPrecision(4)));
}

function errorRow({ title, assumed, remedy, uncertainty, angle }) {
  return html("li", {},
    html("div", { class: "grows" }, html("b", {}, title), assumed && " (assumed)", note(inPageWords(remedy))),
    html("span", { class: "figure" }, `${fixed(uncertainty, 4)} at ${degrees(angle)}`));
}

/** The cards of a completed survey. `settings` gives the labels of the setup's keys. */
export async function surveyResultCards(runId, settings) {
  const found = await get(`/runs/${runId}/survey`);
  const labelOf = (key) => settings.find((setting) => setting.key === `setup.${key}`)?.label ?? spelledOut(key);
  const values = Object.entries(found.setup).map(([key, value]) => [
    labelOf(key),
    [valueText(value), " ", html("small", {}, `(${found.origins[key]})`)],
  ]);
  const ranked = found.ranking.filter((source) => source.uncertainty >= SMALLEST_RANKED);
  return [
    found.warnings.map((warning) => banner("warning", inPageWords(warning))),
    card("What later runs use",
      values.length ? facts(values) : note("No value of the setup is known, so nothing is stored."),
      isKnown(found.zero_offset_deg) && note(
        `The zero offset is ${fixed(found.zero_offset_deg, 3)}°. `,
        `To take it out, set normal_deg = ${found.normal_deg.toFixed(3)} under [stage] in the bench file.`)),
    card("The errors that remain",
      note("The largest comes first. Each figure is an uncertainty of the IAM (k = 2)."),
      html("ol", { class: "rows" }, ranked.map(errorRow))),
  ];
}
