// Form fields: plain ones, and those that the daemon describes for a protocol's settings.

import { html } from "../dom.js";
import { isKnown, parseNumber, parseNumbers } from "../words.js";

const TYPING_PAUSE_MS = 300;

let lastId = 0;

/** Put a label, and optionally a line of help, to an input. */
export function field(label, input, help = "", attributes = {}) {
  lastId += 1;
  input.id = `field-${lastId}`;
  if (help) input.setAttribute("aria-describedby", `help-${lastId}`);
  return html("div", { class: "field", ...attributes },
    html("label", { for: input.id }, label), input, help && html("small", { id: `help-${lastId}` }, help));
}

export const textInput = (attributes = {}) => html("input", { autocomplete: "off", ...attributes });
/** Make an input for a sample's name, which must have more than spaces. */
export const nameInput = (attributes = {}) => textInput({
  required: true, maxlength: 200, pattern: ".*\\S.*", title: "Give the sample's name.", "data-key": "sample_id", ...attributes,
});
export const fields = (...children) => html("div", { class: "fields" }, children);
export const tick = (label, input) => html("label", { class: "tick" }, input, html("span", {}, label));

/** Make an input for a number. The daemon checks its range. A phone's decimal keypad may lack the minus sign. */
export function numberInput({ isSigned = false, ...attributes } = {}) {
  return textInput({ inputmode: isSigned ? null : "decimal", ...attributes });
}

/** Return the number in an input that has a label, or null if it is empty. */
export function numberOf(input) {
  return input.value.trim() === "" ? null : parseNumber(input.value, input.labels[0].textContent);
}

/** Make a list to choose from. An option is a text, or [value, text]. */
export function choice(options, chosen = "") {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return html("select", {}, pairs.map(([value, text]) => html("option", { value, selected: value === chosen }, text)));
}

const wordsOf = (text) => text.split(/[\s,;]+/).filter(Boolean);

function parseJson(text, label) {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error(`${label}: write it as JSON, such as [[0, 1], [50, 0.99]].`);
  }
}

/** Write a day as 2026-12-03. A day is the same in every time zone, and only a moment is converted. */
function dayOf(value) {
  if (!/^\d{4}-\d\d-\d\d/.test(value)) return "";
  return value.length === 10 ? value : new Date(value).toLocaleDateString("sv");
}

const asList = (value) => value.join(", ");
// For each kind of setting: how its text is read, and how its value is written.
const KINDS = {
  text: [String, String],
  choice: [String, String],
  number: [parseNumber, String],
  date: [String, dayOf],
  boolean: [(text) => text === "yes", (value) => (value ? "yes" : "no")],
  numbers: [parseNumbers, asList],
  words: [wordsOf, asList],
  json: [parseJson, JSON.stringify],
};

export const settingText = (kind, value) => (isKnown(value) ? KINDS[kind][1](value) : "");

/** The input for one setting, as /api/protocol describes it. */
export class SettingInput {
  constructor(setting) {
    this.setting = setting.key.endsWith(".test_date") ? { ...setting, kind: "date" } : setting;
    const { kind, choices, value, label, help } = this.setting;
    if (kind === "date") this.input = html("input", { type: "date" });
    else if (kind === "boolean") this.input = choice(["yes", "no"]);
    else if (kind === "choice") this.input = choice(isKnown(value) ? choices : [["", "Not stated"], ...choices]);
    else this.input = kind === "number" ? numberInput({ isSigned: true }) : textInput();
    this.input.dataset.key = setting.key;
    const isLong = ["numbers", "words", "json"].includes(kind);
    this.node = field(label, this.input, help, isLong ? { class: "field wide" } : {});
    this.reset();
  }

  /** Go back to the value that the daemon gave. */
  reset() {
    this.value = this.setting.value;
  }

  get isChanged() {
    return this.input.value.trim() !== settingText(this.setting.kind, this.setting.value).trim();
  }

  get value() {
    const text = this.input.value.trim();
    if (text === "") return this.setting.kind === "text" ? "" : null;
    return KINDS[this.setting.kind][0](text, this.setting.label);
  }

  set value(value) {
    this.input.value = settingText(this.setting.kind, value);
  }
}

/** Hide the inputs that mean nothing with the values of the others. One that holds a value stays in view. */
export function hideNeedless(inputs) {
  const textOf = (key) => inputs.find((each) => each.setting.key === key)?.input.value.trim();
  for (const { setting, input, node } of inputs) {
    const reasons = Object.entries(setting.needless_with);
    const isNeedless = reasons.some(([key, values]) => values.some((value) => String(value ?? "") === textOf(key)));
    node.hidden = isNeedless && input.value.trim() === "";
  }
}

/** Return the values of these inputs by their dotted keys. */
export const valuesOf = (inputs) => Object.fromEntries(inputs.map((each) => [each.setting.key, each.value]));

/** Draw the inputs of one group of settings. */
export function fieldsOf(inputs, group) {
  return fields(inputs.filter((input) => input.setting.group_id === group).map((input) => input.node));
}

/** Draw several groups, each under its name. */
export function groupsOf(inputs, groups) {
  const headingOf = (group) => inputs.find((input) => input.setting.group_id === group)?.setting.group;
  return html("div", { class: "stack" }, groups.map((group) => [html("h3", {}, headingOf(group)), fieldsOf(inputs, group)]));
}

/** Keep an input's text in this browser, for the next time that it is shown. */
export function remember(input, key) {
  input.value = localStorage.getItem(key) ?? input.value;
  input.addEventListener("input", () => localStorage.setItem(key, input.value));
  return input;
}

/** Wrap `action` so that it runs once the user has stopped typing. */
export function afterTyping(action) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, TYPING_PAUSE_MS);
  };
}
