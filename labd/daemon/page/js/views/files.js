// Fit a file: upload it, see how labd read it, correct that, and get its result.

import { addressOf, call, get, goTo, latestOnly, withQuery } from "../api.js";
import { actions, attempt, button, card, fill, folded, form, heading, html, note, problemBanner, stack, submitButton } from "../dom.js";
import { quantityName, unitName } from "../messages.js";
import { SettingInput, choice, field, fields, groupsOf, tick, valuesOf } from "../parts/fields.js";
import { fileRow, tickedBar } from "../parts/lists.js";
import { resultBadges, resultCards } from "../parts/result.js";
import { counted } from "../words.js";
import { zipOf } from "../zip.js";

const NOT_USED = "none"; // as in `--column irradiance=none`
const NO_CHOICES = { sheet: null, decimal: null, sample: null, columns: {}, units: {} };
const MAY_BE_ABSENT = ["irradiance", "temperature", "dark", "uncertainty", "sample", "diffuse", "angle"];
const MAY_BE_REPEATED = ["isc", "iam", "other_side", "uncertainty"];

/** The head of one column: a list for its meaning, and one for its unit. */
class ColumnHead {
  constructor(column, quantities, options) {
    this.number = String(column.number);
    const named = Object.keys(options.columns).find((key) => options.columns[key].split("+").includes(this.number));
    this.before = column.quantity ?? named ?? "";
    // labd may have found a meaning that cannot be chosen, such as the number of the repeat.
    const isFixed = this.before !== "" && !(this.before in quantities);
    const keys = isFixed ? [this.before] : Object.keys(quantities);
    this.meaning = choice([["", "Not used"], ...keys.map((key) => [key, quantityName(key)])], this.before);
    this.meaning.disabled = isFixed;

    const title = column.header || `Column ${column.number}`;
    this.unit = html("select", { "aria-label": `Unit of ${title}` });
    const offerUnits = () => {
      const words = quantities[this.meaning.value] ?? [];
      const units = words.map((word) => [word, unitName(word)]).filter(([word, name]) => word === words.find((each) => unitName(each) === name));
      const found = !this.isChanged && column.unit ? unitName(column.unit) : "as found";
      const chosen = this.isChanged ? "" : options.units[this.before];
      fill(this.unit, [...choice([["", `Unit: ${found}`], ...units], chosen ?? "").options]);
      this.unit.value = chosen ?? "";
      this.unit.hidden = !units.length;
    };
    this.meaning.addEventListener("change", offerUnits);
    offerUnits();
    const lists = field(title, this.meaning);
    lists.append(this.unit);
    this.node = html("th", {}, lists);
  }

  get isChanged() {
    return this.meaning.value !== this.before;
  }
}

/** Return the `columns` and `units` that the lists and the ticks say. Only what the user changed overrules labd. */
function chosenColumns(heads, absent, options) {
  const [columns, units] = [{ ...options.columns }, {}];
  for (const { value: quantity, checked } of absent) if (!checked && columns[quantity] === NOT_USED) delete columns[quantity];
  const touched = heads.filter((head) => head.isChanged).flatMap(({ before, meaning }) => [before, meaning.value]);
  for (const quantity of new Set(touched.filter(Boolean))) {
    const all = heads.filter(({ meaning }) => meaning.value === quantity);
    if (all.length > 1 && !MAY_BE_REPEATED.includes(quantity)) throw new Error(`Choose “${quantityName(quantity)}” for one column only.`);
    // A quantity that loses its column must not be guessed anew, or the same column would come back.
    columns[quantity] = all.map(({ number }) => number).join("+") || NOT_USED;
  }
  for (const { value: quantity, checked, defaultChecked } of absent) if (checked && !defaultChecked) columns[quantity] = NOT_USED;
  for (const { meaning, unit } of heads) if (unit.value) units[meaning.value] = unit.value;
  return { columns, units };
}

function hasChoices({ sheet, decimal, sample, columns, units }) {
  return Boolean(sheet || decimal || sample) || Object.keys({ ...columns, ...units }).length > 0;
}

/** Return the card of the table, and a function that reads its choices. `preview` is null if labd found no table. */
function tableCard(preview, options, forgetChoices) {
  const forget = hasChoices(options) && button("Forget my choices", forgetChoices);
  if (!preview) return [forget && actions(forget), () => ({})];

  const heads = preview.columns.map((column) => new ColumnHead(column, preview.quantities, options));
  const absent = MAY_BE_ABSENT.map((value) => html("input", { type: "checkbox", value, checked: options.columns[value] === NOT_USED }));
  const labels = [...new Set([...preview.samples, options.sample].filter(Boolean))];
  const sheet = choice([["", `As found: ${preview.sheet}`], ...preview.sheets], options.sheet ?? "");
  const sample = choice([["", "Not chosen"], ...labels], options.sample ?? "");
  const decimal = choice([["", "As found"], ["point", "Point: 0.5"], ["comma", "Comma: 0,5"]], options.decimal ?? "");

  function choices() {
    const whole = { sheet: sheet.value || null, decimal: decimal.value || null };
    // Another sheet has other columns and other samples.
    if (whole.sheet !== options.sheet) return { ...NO_CHOICES, ...whole };
    return { ...whole, sample: sample.value || null, ...chosenColumns(heads, absent, options) };
  }

  const cell = (row, { number, quantity }) => html("td", { class: quantity ? null : "unused" }, row[number - 1]);
  const shown = preview.rows.length < preview.row_count ? ` The first ${preview.rows.length} are shown.` : "";
  const node = card("The table as labd understood it",
    fields(
      preview.sheets.length > 1 && field("Sheet", sheet),
      labels.length > 0 && field("Sample in the table", sample),
      field("Decimal mark", decimal)),
    html("div", { class: "scrolls preview", tabindex: 0 }, html("table", {},
      html("thead", {}, html("tr", {}, heads.map((head) => head.node))),
      html("tbody", {}, preview.rows.map((row) => html("tr", {}, preview.columns.map((column) => cell(row, column))))))),
    note(`The table has ${counted(preview.row_count, "row")}.${shown} Grey columns are not used.`),
    folded("What the table does not hold", html("div", { class: "ticks" }, absent.map((box) => tick(`No ${quantityName(box.value)}`, box)))),
    actions(submitButton("Fit with these choices"), forget));
  return [node, choices];
}

const FILE_GROUPS = ["sample", "sample_optics", "light", "bench_optics", "site", "order", "analysis"];

const upload = (content, name) => call("POST", withQuery("/files", { name }), content);

export async function filesView({ signal }) {
  const uploaded = stack();
  async function showFiles() {
    const files = await get("/files");
    fill(uploaded, files.length > 0 && card("Uploaded files", html("ul", { class: "rows" }, files.map(fileRow))));
  }
  await showFiles();
  const picker = html("input", { type: "file", multiple: true });
  const curvesPicker = html("input", { type: "file", multiple: true });
  const pasted = html("textarea", { rows: 8, required: true, spellcheck: "false" });

  async function uploadChosen() {
    const chosen = [...picker.files];
    picker.value = ""; // so that the same file can be chosen again
    const [added, refusals] = [[], []];
    for (const file of chosen) {
      await upload(file, file.name).then((each) => added.push(each), (problem) => refusals.push(`${file.name} was not uploaded. ${problem.message}`));
    }
    if (chosen.length === 1 && added.length) goTo(addressOf(added[0].id));
    else await showFiles();
    if (refusals.length) throw new Error(refusals.join("\n"));
  }

  async function uploadCurves() {
    const chosen = [...curvesPicker.files];
    curvesPicker.value = "";
    // The result is named by what the files' names start with.
    const shared = chosen.reduce((start, { name }) => start.slice(0, [...start, null].findIndex((letter, at) => letter !== name[at])), chosen[0].name);
    const added = await upload(await zipOf(chosen), `${shared.replace(/[-+_ .]+$/, "") || "I-V curves"}.zip`);
    goTo(addressOf(added.id));
  }

  async function uploadPasted() {
    const added = await upload(new Blob([pasted.value]), "pasted table.txt");
    goTo(addressOf(added.id));
  }

  picker.addEventListener("change", () => attempt(picker, uploadChosen));
  curvesPicker.addEventListener("change", () => attempt(curvesPicker, uploadCurves));
  return [
    heading("Fit a file"),
    card("Upload",
      field("File", picker, "A table of angle and Isc or IAM (CSV, text or a workbook), a tracker's outdoor log, a PVsyst PAN file, or an IAM-001 document."),
      field("Or a flasher's I-V curves", curvesPicker, "Choose all files of one sample together, one for each angle."),
      folded("Or paste a table", form(uploadPasted,
        field("Table", pasted, "Copy it from a spreadsheet or from a PDF report, with its headers."),
        actions(submitButton("Fit the table"))))),
    uploaded,
    tickedBar(signal),
  ];
}

/** Return the card of the settings that bear on a file, and a function that reads them. */
function settingsCard(settings, stated) {
  const inputs = settings.map((setting) => new SettingInput(setting));
  for (const input of inputs.filter(({ setting }) => setting.key in stated)) input.value = stated[input.setting.key];
  const node = card("Details and setup",
    note("labd corrects the file's curve for the optics that you state here, and puts the details in the report."),
    folded("Show the fields", html("div", {}, groupsOf(inputs, FILE_GROUPS), actions(submitButton("Fit again")))));
  return [node, () => valuesOf(inputs.filter((input) => input.isChanged))];
}

export async function fileView({ id }) {
  let [file, { settings }] = await Promise.all([get(`/files/${id}`), call("POST", "/protocol", {})]);
  const marks = html("span", { class: "marks" });
  const [refusal, reading, result] = [stack(), stack(), stack()];
  const [details, readDetails] = settingsCard(settings, file.options.settings);
  let readChoices;

  const showResult = latestOnly(
    () => get("/results/summary", { source: id }),
    (found, problem) => {
      fill(marks, found && resultBadges(found.document));
      fill(refusal, problem && card("labd cannot fit this yet", problemBanner(problem)));
      fill(result, found && resultCards([id], found));
    });

  const showReading = latestOnly(
    () => get(`/files/${id}/table`).catch(() => null), // the result then gives the reason
    (preview) => {
      const [node, choices] = tableCard(preview, file.options, () => save(NO_CHOICES));
      fill(reading, node);
      readChoices = choices;
    });

  /** Each button applies all that is on the screen, in both cards. */
  async function save(choices) {
    file = await call("PUT", `/files/${id}`, { ...file.options, ...choices, settings: readDetails() });
    fill(marks);
    fill(result, note("Fitting…")); // the old result must not stand beside the new choices
    await Promise.all([showReading(), showResult()]);
    document.querySelector("h1").focus(); // the verdict or the refusal stands beside it
  }

  await showReading();
  fill(result, note("Fitting…"));
  showResult();
  return [heading(file.name, marks), refusal, form(() => save(readChoices()), reading, details), result];
}
