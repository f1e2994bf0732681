// labd's messages, as the page says them. The daemon words them once, for the terminal and the page alike.
// This is the one place that turns an option, a command or a setting's key into the control that the page has for it.

import { spelledOut } from "./words.js";

export const NO_ANSWER = "The daemon does not answer.";

const QUANTITIES = {
  isc: "Isc", iam: "IAM", voc: "Voc", pmax: "Pmax", imp: "Imp", vmp: "Vmp",
  dark: "Dark current", uncertainty: "Uncertainty of IAM", dni: "DNI", poa: "In-plane irradiance",
  diffuse: "Shaded pyranometer", tilt: "Tracker's tilt", azimuth: "Tracker's azimuth",
  voltage: "Voltage of an I-V curve", current: "Current of an I-V curve",
};
export const quantityName = (quantity) => QUANTITIES[quantity] ?? spelledOut(quantity);

// Each unit as people write it, with the words that the daemon has for it.
const UNITS = Object.entries({
  A: "a amp amps ampere amperes", mA: "ma", µA: "ua", nA: "na", pA: "pa", "mA/cm²": "macm2",
  V: "v volt volts", mV: "mv", µV: "uv", nV: "nv", W: "w wp", mW: "mw", µW: "uw", nW: "nw", kW: "kw",
  degrees: "deg degs degree degrees grad", radians: "rad radian radians", "%": "% percent pct",
  "W/m²": "wm2", "kW/m²": "kwm2", "mW/cm²": "mwcm2", suns: "sun suns",
  "°C": "c degc celsius", "°F": "f degf fahrenheit", K: "k kelvin",
  "day first": "dmy", "month first": "mdy", "degrees from south": "south", "degrees of elevation": "elevation",
});
export const unitName = (unit) => UNITS.find(([, words]) => words.split(" ").includes(unit.toLowerCase()))?.[0] ?? unit;

export const SURVEY_STEPS = {
  ruler: "Lengths, with a ruler", linearity: "The cell's linearity", align: "The zero offset", scan: "The scan near 90°",
  blocked: "Stray light, with the beam blocked", profile: "The beam's profile", polariser: "The beam's polarisation",
  lamp: "The kind of lamp", sample: "The sample's mask and rear",
};

const labels = new Map(); // of the settings, by the dotted key and by the key without its section

/** Learn the labels of a protocol's settings. */
export function learnLabels(settings) {
  for (const { key, label } of settings) labels.set(key, label).set(key.replace(/^\w+\./, ""), label);
}

/** Return the label of the field that has this key, if there is one. An input names its key in `data-key`. */
function labelOf(key) {
  const name = key.replace(/^(settings|changes)\./, "").replace(/(\.\d+)+$/, "");
  const input = [...document.querySelectorAll("[data-key]")].findLast((each) => each.dataset.key === name);
  return input?.labels[0]?.textContent ?? labels.get(name);
}

const quoted = (text) => `“${text}”`;
const fieldName = (key) => quoted(labelOf(key) ?? key);
const columnsIn = (value) => (/^\d[\d+]*$/.test(value) ? ` for column ${value.replaceAll("+", " and ")}` : "");

// In order. Each stands for a thing, as the option did, so that the sentence around it still reads well.
const CONTROLS = [
  [/--column (\w+)=none\b/g, (_, quantity) => `the tick ${quoted(`No ${quantityName(quantity)}`)} under the table`],
  [/--column (\w+)=([\w+]+)/g, (_, quantity, value) => `the meaning ${quoted(quantityName(quantity))}${columnsIn(value)}`],
  [/--unit (\w+)=([\w%+-]+(?::\d+)?)/g, (_, quantity, unit) => `the unit ${quoted(unitName(unit))} for ${quoted(quantityName(quantity))}`],
  [/--column uncertainty/g, "the meaning “Uncertainty of IAM” to"],
  [/--(column|unit)\b/g, "the lists above the table's columns"],
  [/ NAME is a header or a column's number/g, " The lists are above the table's columns"],
  [/--decimal point or --decimal comma|--decimal\b/g, "the list “Decimal mark”"],
  [/--sheet\b/g, "the list “Sheet”"],
  [/'labd survey[^']* --only (\w+)'/g, (_, step) => `only ${quoted(SURVEY_STEPS[step] ?? step)} ticked in the survey under Bench`],
  [/--sample and a part of its files' names/g, "an upload of only its files"],
  [/--sample\b/g, "the list “Sample in the table”"],
  [/(?<=\d) (?=--set )/g, ", "],
  [/--set ([\w.]*\w)=([\w.+-]*\w)/g, (_, key, value) => `${fieldName(key)} at ${{ true: "yes", false: "no" }[value] ?? value}`],
  [/--set ([\w.]*\w)/g, (_, key) => `the field ${fieldName(key)}`],
  [/--set\b/g, "the form's fields"],
  [/--repeat\b/g, "the field “Sweeps”"],
  [/--move\b|'labd check --move'/g, "a check that also turns the stage"],
  [/--format readings\b/g, "the button “Raw readings”"],
  [/--format (csv|json)\b/g, (_, format) => `the button ${quoted(format.toUpperCase())}`],
  [/, (on the page or with 'labd \w+'|with 'labd \w+' or on the page)/g, ""],
  [/with 'labd import' or under Results on the page/g, "under Results"],
  [/'labd amend RUN[^']*' takes the same options/g, "the run's button “Amend” takes the same values"],
  [/'labd amend'/g, "the run's button “Amend”"],
  [/with 'labd show \d+ --facts'/g, "in the run's description"],
  [/run 'labd pause'/g, "press “Stop and make safe”"],
  [/run 'labd queue confirm \d+'/g, "confirm that on the page"],
  [/'labd energy'/g, "the card “Energy effect”"],
  [/'labd runs'/g, "the view Results"],
  [/'labd run'/g, "New run"],
  [/(?<=log to )'labd fit'/g, "“Fit a file”"],
];
// What is left has no control on the page, such as restoring a back-up. The reader is told where to type it.
const FOR_A_TERMINAL = /'labd [a-z][^']*'|(?<![\w-])--[a-z]/;
const KEY = /(?<![\w'“/.-])(?:\w+\.)?[a-z][a-z0-9]*(?:_[a-z0-9]+)+(?![\w-]|\.\w)/g;

/** Return one of labd's messages in the page's words. */
export function inPageWords(message) {
  let text = message ?? "";
  for (const [pattern, control] of CONTROLS) text = text.replace(pattern, control);
  // A key of the bench file must stay as it is written there.
  if (!text.includes("bench file")) text = text.replace(KEY, (key) => (labels.has(key) ? fieldName(key) : key));
  return FOR_A_TERMINAL.test(text) ? `${text.replace(/\.?$/, ".")} That needs a terminal on labd's computer.` : text;
}

/** Word a refusal of the daemon. Its `reasons` say for each key what is wrong, and the page names that key's field. */
export function refusalInWords({ detail, reasons = {} }) {
  const isOfAFile = /\.(toml|json)\b/.test(detail);
  const isOfSeveral = (key) => !key.includes(".") && !labelOf(key) && !key.includes("_") || /^\w+_settings$/.test(key);
  const lines = Object.entries(reasons).map(([key, reason]) => (
    isOfSeveral(key) ? inPageWords(reason) : labelOf(key) && `${labelOf(key)}: ${inPageWords(reason)}`));
  const text = lines.length && lines.every(Boolean) && !isOfAFile ? lines : [inPageWords(detail)];
  return [...new Set(text)].map((line) => line.replace(/^[a-z]+(?=[ ,;])/, (word) => (word === "labd" ? word : spelledOut(word))).replace(/(?<![.?!])$/, ".")).join("\n");
}
