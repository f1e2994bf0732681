// The page of one run, and that of several results combined into one.

import { addressOf, call, get, showAgain, withQuery } from "../api.js";
import { actions, banner, button, card, columns, facts, folded, heading, html, linkButton, note, showDialog, whenChanged } from "../dom.js";
import { inPageWords } from "../messages.js";
import { SettingInput, field, fields, fieldsOf, groupsOf, remember, settingText, textInput, tick, valuesOf } from "../parts/fields.js";
import { compareLink, runBadges } from "../parts/lists.js";
import { Log } from "../parts/log.js";
import { withdrawDialog } from "../parts/records.js";
import { downloadsCard, resultBadges, resultCards } from "../parts/result.js";
import { surveyResultCards } from "../parts/survey.js";
import { PROVISIONAL, iamPlot, ivPlot, monitorPlot, paired, provisionalSeries } from "../plot/kinds.js";
import { abortButton, resumeButton, watchStatus } from "../status.js";
import { counted, degrees, duration, isKnown, moment, runName, sentence } from "../words.js";

const AZIMUTH = "test_configuration.azimuth";

/** `settings` is the answer of GET /api/runs/{id}/description. */
async function amendDialog(runId, settings) {
  const inputs = settings.map((setting) => new SettingInput(setting));
  const author = remember(textInput({ required: true, maxlength: 200 }), "operator");
  const reason = textInput({ required: true, maxlength: 500 });
  const others = (await get(`/ui/runs/${runId}/series`)).filter(({ id }) => id !== runId);
  const together = html("input", { type: "checkbox", checked: true });
  let notes = [];
  async function amend() {
    const changes = valuesOf(inputs.filter((input) => input.isChanged));
    if (!Object.keys(changes).length) throw new Error("Nothing is changed yet.");
    // Each run of a request has its own azimuth.
    const source = [runId, ...(together.checked && !(AZIMUTH in changes) ? others.map(({ id }) => id) : [])];
    notes = await call("POST", withQuery("/ui/amendments", { source }), { changes, reason: reason.value, author: author.value });
  }
  const named = others.map((run) => `run ${run.id} at ${degrees(run.azimuth_deg)}`).join(", ");
  const isAmended = await showDialog({
    title: `Amend the description of run ${runId}`,
    content: [
      note("The readings stay as they are. labd keeps the old values, and the report lists each amendment."),
      fieldsOf(inputs, "sample"),
      fieldsOf(inputs, "order"),
      folded("Optics, which change the result", groupsOf(inputs, ["sample_optics", "light", "bench_optics", "analysis"])),
      others.length > 0 && tick(`Also amend ${named}, unless the azimuth changes`, together),
      fields(field("Your name", author), field("Reason", reason, "", { class: "field wide" })),
    ],
    yes: "Save the amendment",
    action: amend,
  });
  if (notes.length) {
    await showDialog({ title: "The amendment is saved", content: notes.map((line) => html("p", {}, inPageWords(line))), yes: "Close", no: null });
  }
  if (isAmended) showAgain();
}

function amendmentRow({ key, old, new: now, author, timestamp, reason }, settings) {
  const label = settings.find((setting) => setting.key === key)?.label ?? key;
  const quoted = (value) => (isKnown(value) && value !== "" ? `“${value}”` : "nothing");
  return html("li", {}, html("div", {},
    `${label}: from ${quoted(old)} to ${quoted(now)}`,
    note(`${author}, ${moment(timestamp)}: ${reason}`)));
}

function descriptionCard(settings, amendments = []) {
  function text({ key, kind, value }) {
    if (key.endsWith(".test_date") && /^\d{4}-\d\d-\d\dT/.test(value)) return moment(value);
    return Array.isArray(value?.[0]) ? `A table of ${counted(value.length, "row")}` : settingText(kind, value);
  }
  return card("Description",
    facts(settings.map((setting) => [setting.label, text(setting)])),
    amendments.length > 0 && [
      html("h3", {}, "Amendments"),
      html("ul", { class: "rows" }, amendments.map((amendment) => amendmentRow(amendment, settings))),
    ]);
}

const CAN_RESUME = ["paused", "interrupted", "failed"];
const BENCH_TIME = { title: "Bench time (min)", format: (minutes) => duration(minutes * 60) };

function runActions(run, description) {
  const canResume = CAN_RESUME.includes(run.status) && !run.origin;
  return actions(
    ["queued", "running"].includes(run.status) && linkButton("Watch", "#/"),
    canResume && [resumeButton(run.id), abortButton(run.id)],
    button("Amend", () => amendDialog(run.id, description)),
    run.started_at && !run.withdrawn && button("Withdraw", () => withdrawDialog(`run ${run.id}`, `/ui/runs/${run.id}/withdrawal`)),
    run.sample_id && run.purpose !== "survey"
      && linkButton("Measure again", withQuery("#/start", { sample: run.sample_id }), { class: "button needs-bench" }));
}

/** What a run that has no result can show: the points that it has so far. */
async function unfinishedCards(run) {
  if (!run.started_at) return null;
  const plot = iamPlot({ empty: "The run has no point yet." }).show(provisionalSeries(await get(`/runs/${run.id}/points`)));
  return columns("major",
    card("Points so far", plot.node, note(PROVISIONAL)),
    downloadsCard([run.id], { hasReadings: true }));
}

function conditionsCard({ metadata }) {
  const log = metadata?.environmental_conditions?.log;
  if (!log?.elapsed_s.length) return null;
  const limits = metadata.settings.test_settings;
  const tolerances = { irradiance_w_m2: limits.irradiance_tolerance_w_m2, temperature_c: limits.temperature_tolerance_c };
  const minutes = log.elapsed_s.map((seconds) => seconds / 60);
  return card("Conditions", Object.entries(tolerances).map(([key, tolerance]) => {
    const series = { points: paired(minutes, log[key]), colour: 0, line: "solid" };
    return monitorPlot(key, BENCH_TIME).show([series], [limits[key] - tolerance, limits[key] + tolerance]).node;
  }));
}

function ivCard({ measurements }) {
  const traced = measurements.filter((measurement) => measurement.iv_curve);
  const every = Math.ceil(traced.length / 8); // more curves than colours could not be told apart
  const series = traced.filter((_, index) => index % every === 0).map(({ angle, iv_curve: curve }, index) => (
    { name: degrees(angle), points: paired(curve.voltage, curve.current), colour: index, line: "solid" }));
  return series.length > 0 && card("I-V curves", ivPlot({ height: 400 }).show(series).node);
}

function outcomeCards(found, description) {
  const { run, analysis_results: results } = found.document;
  if (run.purpose === "survey") return run.status === "completed" && surveyResultCards(run.id, description);
  return results ? resultCards([run.id], found) : unfinishedCards(run);
}

export async function runView({ id, signal }) {
  const log = new Log();
  const [found, description] = await Promise.all([get("/results/summary", { source: id }), get(`/runs/${id}/description`), log.update(id)]);
  const { document: result } = found;
  const { run } = result;
  // The view is drawn anew when the run's state changes, unless a dialog is open.
  let isFirst = true;
  const follow = whenChanged(() => isFirst || showAgain());
  watchStatus(({ night, queue }) => {
    const now = [...queue, ...night.runs].find((each) => each.id === run.id);
    if (!document.querySelector("dialog")) follow([now?.status, now?.verdict]);
    isFirst = false;
  }, signal);
  return [
    heading(runName(run), runBadges(run), runActions(run, description)),
    run.reason && banner(run.status === "failed" ? "bad" : "warning", sentence(inPageWords(run.reason))),
    await outcomeCards(found, description),
    columns("even", ivCard(result), conditionsCard(result)),
    columns("even", descriptionCard(description, result.metadata?.amendments), run.started_at && card("Log", log.node)),
  ];
}

export async function combinedView({ query }) {
  const sources = query.getAll("source");
  const found = await get("/results/summary", { source: sources });
  const links = sources.map((source, index) => [index > 0 && ", ", html("a", { href: addressOf(source) }, found.sources[index])]);
  return [
    heading(`${counted(sources.length, "result")} combined`, resultBadges(found.document),
      actions(compareLink(sources))),
    note("From ", links, "."),
    resultCards(sources, found),
  ];
}
