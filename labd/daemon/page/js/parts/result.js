// The cards that show a result, whether it is of a run, of a file, or of several combined.

import { call, download, isRun, withQuery } from "../api.js";
import { actions, badge, banner, button, card, columns, facts, fill, folded, form, html, note, submitButton, table, toneOf } from "../dom.js";
import { inPageWords } from "../messages.js";
import { choice, field, fields, numberInput, numberOf, textInput, tick } from "./fields.js";
import { clearTicks } from "./lists.js";
import { issueDialog } from "./records.js";
import { curvePoints, dayPlot, differencePlot, iamPlot, paired } from "../plot/kinds.js";
import { degrees, isKnown, joined } from "../words.js";

/** The fields for the customer's site, which the energy and the report both use. */
function siteFields() {
  const inputs = {
    tilt: numberInput({ placeholder: 25, "data-key": "tilt_deg" }),
    facing: numberInput({ "data-key": "facing_deg" }),
    albedo: numberInput({ placeholder: 0.2, "data-key": "albedo" }),
    slope_azimuth: numberInput({ placeholder: 0, "data-key": "slope_azimuth_deg" }),
  };
  const sky = choice([["perez", "Perez"], ["isotropic", "Isotropic"]]);
  const tracker = html("input", { type: "checkbox" });
  const weather = html("input", { type: "file" });
  tracker.addEventListener("change", () => {
    for (const input of [inputs.tilt, inputs.facing]) input.disabled = tracker.checked;
  });
  const node = folded("Site and mounting", html("div", {},
    note("The report uses these too."),
    field("Weather file", weather, "A TMY3, EPW, PVGIS or SAM file. Without one, labd uses the years that come with it."),
    tick("A single-axis tracker", tracker),
    fields(
      field("Tilt (°)", inputs.tilt),
      field("Facing (°)", inputs.facing, "180 is south. The default faces the equator."),
      field("Albedo", inputs.albedo),
      field("Sky model", sky),
      field("Azimuth up the slope (°)", inputs.slope_azimuth, "Only for a surface that is not symmetric."))));
  const numbers = () => Object.entries(inputs).map(([key, input]) => [key, input.disabled ? null : numberOf(input)]);
  return { node, file: () => weather.files[0], plane: () => ({ tracker: tracker.checked, sky: sky.value, ...Object.fromEntries(numbers()) }) };
}

function energyCard(source, site) {
  const outcome = html("div", { class: "stack", role: "status" });
  let edits = 0;
  // Figures must not stand beside options that they were not computed with.
  site.node.addEventListener("input", () => {
    edits += 1;
    fill(outcome);
  });

  async function estimate() {
    fill(outcome);
    const [file, asked] = [site.file(), edits];
    const answer = await call(file ? "POST" : "GET", withQuery("/results/energy", { source, name: file?.name, ...site.plane() }), file);
    if (asked === edits) fill(outcome, drawSummary(answer.summary));
  }

  return card("Energy effect",
    html("p", {}, "How much of a year's light this curve loses, beside plain and coated glass."),
    form(estimate, site.node, actions(submitButton("Estimate the yearly loss", { class: "" }))),
    outcome);
}

const isTable = (item) => "rows" in item;

function drawLines(lines) {
  const value = ({ text, status }) => html(status === "headline" ? "b" : "span", { class: status === "note" ? "quiet" : null }, inPageWords(text));
  return facts(lines.map((line) => [line.label, value(line), toneOf(line.status)]));
}

/** Split a summary into its tables, each with the remarks that follow it, and its other lines. */
export function splitSummary(summary) {
  const [lines, tables] = [[], []];
  let side = "";
  let isAfterTable = false;
  for (const item of summary) {
    if (item.id === "side") side = item.text;
    isAfterTable = isTable(item) || (isAfterTable && !item.label && item.status !== "paragraph");
    if (isTable(item)) tables.push({ side, items: [item] });
    else if (isAfterTable) tables.at(-1).items.push(item);
    else lines.push(item);
  }
  return { lines, tables };
}

/** Draw the items in their order. Lines with a label that follow each other become one list. */
export function drawSummary(items) {
  const groups = [];
  for (const item of items) {
    const last = groups.at(-1);
    if (isTable(item)) groups.push(table(item));
    else if (!item.label) groups.push(item.status === "note" ? note(inPageWords(item.text)) : html("p", { class: toneOf(item.status) }, inPageWords(item.text)));
    else if (last?.lines) last.lines.push(item);
    else groups.push({ lines: [item] });
  }
  return groups.map((group) => (group.lines ? drawLines(group.lines) : group));
}

const EXPORTS = { xlsx: "Excel", csv: "CSV", json: "JSON", pvlib: "pvlib", sam: "SAM" };

/** Return a place for the outcome of a download, and a function that downloads. */
export function downloader() {
  const outcome = html("div", { role: "status" });
  async function save(path, query, upload) {
    fill(outcome);
    const { name, notes, content } = await download(path, query, upload);
    const text = name.endsWith(".txt") && await content.text(); // short enough to read here
    fill(outcome, banner("active",
      html("b", {}, `Saved ${name}`),
      notes.map((line) => html("p", {}, inPageWords(line))),
      text && html("pre", {}, text)));
  }
  return [outcome, save];
}

function reportControls(source, site, save) {
  const [number, appendix] = [textInput({ maxlength: 60 }), html("input", { type: "checkbox" })];
  async function query() {
    const [plane, file] = [site.plane(), site.file()];
    const weather = file && await call("POST", withQuery("/ui/weather", { name: file.name }), file);
    return { source, number: number.value.trim(), appendix: appendix.checked, weather, ...plane };
  }
  // A report ends the work with these ticks. They must not find their way into the next customer's.
  const saveReport = (...request) => save(...request).then(clearTicks);
  async function show() {
    const tab = open(); // at once, because a browser allows that only straight after a click
    try {
      tab.location = withQuery("/api/results/report", await query());
      clearTicks();
    } catch (problem) {
      tab?.close();
      throw problem;
    }
  }
  return [
    fields(field("Report number", number, "Leave it empty to keep the one in the description.")),
    tick("Add the appendix for the lab", appendix),
    actions(
      button("Download the report (PDF)", async () => saveReport("/results/export/pdf", await query()), { class: "primary" }),
      button("Open the report", show),
      button("Issue…", async () => issueDialog(await query(), saveReport))),
  ];
}

/** `hasReadings` is true for a single stored run. Only a result with a curve has a `site`. */
export function downloadsCard(source, { site, hasReadings }) {
  const [outcome, save] = downloader();
  const exportButton = (format, label) => button(label, () => save(`/results/export/${format}`, { source }));
  const readings = hasReadings && exportButton("readings", "Raw readings");
  const record = source.every(isRun) && button("Whole record (.labd)", () => save("/ui/records", { source }));
  if (!site) return card("Report and exports", note("This run has no curve to report."), actions(readings, record), outcome);

  const pan = html("input", { type: "file", required: true });
  return card("Report and exports",
    reportControls(source, site, save),
    html("h3", {}, "Data"),
    actions(Object.entries(EXPORTS).map(([format, label]) => exportButton(format, label)), readings, record),
    html("h3", {}, "PVsyst"),
    form(() => save("/results/export/pan", { source }, pan.files[0]),
      field("The module's PAN file", pan, "labd returns a copy that holds the measured table."),
      actions(submitButton("Download the PAN file", { class: "" }), exportButton("pan", "Nine points to type in"))),
    outcome);
}

const TABLE_TITLES = { curve: "The curve in numbers", members: "Members", corrections: "Corrections", models: "Models", diffuse: "Diffuse light" };

export function resultBadges({ analysis_results: results, run }) {
  return [results && badge(results.validation.overall_status), run?.simulated && badge("SIMULATED", "warning")];
}

const anglesOf = (result) => result.analysis_results.iam_curve.map((point) => point.angle);

function curveCard(result) {
  const curve = result.analysis_results.iam_curve;
  const rear = result.combined?.rear?.analysis_results.iam_curve;
  const withU = (name, points) => (points.some((point) => point.uncertainty) ? `${name} ± U (k = 2)` : name);
  const asRead = curve.filter((point) => isKnown(point.iam_as_read)).map((point) => ({ x: point.angle, y: point.iam_as_read }));
  const name = rear ? "Front" : result.combined ? "Mean" : "IAM";
  const plot = iamPlot({ height: 380 }).show([
    { name: withU(name, curve), points: curvePoints(curve), colour: 0, line: "solid", marker: "dot" },
    { name: withU("Rear", rear ?? []), points: curvePoints(rear ?? []), colour: 1, line: "solid", marker: "dot" },
    { name: "As read, before the corrections", points: result.analysis_results.corrections?.length ? asRead : [], line: "dashed" },
  ]);
  return card("IAM", plot.node);
}

/** A card with curves that lie too close together to be told apart on the IAM plot. Each is [name, values]. */
function differenceCard(title, result, curves, ...remarks) {
  const series = curves.map(([name, values], colour) => (
    { name, points: paired(anglesOf(result), values), colour, line: "solid", marker: "dot" }));
  return series.length > 0 && card(title, differencePlot(title).show(series).node, remarks);
}

function detailCards(result) {
  const { analysis_results: results, combined } = result;
  const fromMean = (values) => values.map((value, index) => value - results.iam_curve[index].iam);
  const members = (combined?.members ?? []).map(({ source, sample, iam }) => [`${sample} (${source})`, fromMean(iam)]);
  const symmetry = combined?.symmetry;
  const azimuths = (symmetry?.azimuths ?? []).map((azimuth, index) => [`Azimuth ${degrees(azimuth)}`, fromMean(symmetry.iam[index])]);
  return [
    results.outdoors && card("The day's irradiance, and the stops", dayPlot(results.outdoors).node),
    differenceCard("Corrections by angle", result, (results.corrections ?? []).map(({ title, change }) => [title, change])),
    members.length > 1 && differenceCard("Members against their mean", result, members),
    differenceCard("Azimuths against the mean", result, azimuths, note(symmetry?.message)),
  ];
}

function tableCard({ side, items }) {
  return card(joined(TABLE_TITLES[items[0].id], side), drawSummary(items));
}

/** A terminal is read from its end and a page from its top, so the verdict and its reasons come first here. */
function verdictFirst(lines) {
  const rank = ({ id, status }) => (id === "verdict" ? 0 : toneOf(status) ? 1 : 2);
  const sorted = lines.toSorted((a, b) => rank(a) - rank(b));
  // A side's heading stays only if some lines follow it. Its tables have cards of their own.
  const isHeading = (line) => line.id === "side" && line.status === "headline";
  return sorted.filter((line, index) => !isHeading(line) || (sorted[index + 1] && !isHeading(sorted[index + 1])));
}

/** `found` is the answer of GET /api/results/summary for these sources. */
export function resultCards(sources, { document: result, summary }) {
  const { lines, tables } = splitSummary(summary);
  const resultCard = card("Result", drawSummary(verdictFirst(lines)));
  if (!result.analysis_results || (result.run?.purpose ?? "measurement") !== "measurement") return resultCard;
  const [isOneRun, site] = [sources.length === 1 && isRun(sources[0]), siteFields()];
  return [
    columns("even", curveCard(result), resultCard),
    columns("even", downloadsCard(sources, { site, hasReadings: isOneRun }), energyCard(sources, site)),
    columns("even", tables.map(tableCard), detailCards(result)),
  ];
}
