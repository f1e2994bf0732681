// The form for a new run. The daemon describes the protocol's settings, so a new setting needs no change here.

import { call, get, goTo, latestOnly, showAgain } from "../api.js";
import { actions, button, card, fill, folded, form, heading, html, note, showDialog, submitButton } from "../dom.js";
import { inPageWords } from "../messages.js";
import { SettingInput, afterTyping, field, fields, fieldsOf, groupsOf, hideNeedless, nameInput, numberInput, numberOf, remember, textInput, tick, valuesOf } from "../parts/fields.js";
import { command } from "../status.js";
import { counted, duration, moment, parseNumbers } from "../words.js";

const SHOWN_GROUPS = ["sample", "order", "sample_optics", "light", "angles"];
const ASKED_ELSEWHERE = ["sample_info.sample_id", "test_configuration.azimuth", "protocol_info.test_date"];
const DRAFT = "new run";
const SIDE = "test_configuration.side";

/** The inputs for a protocol's settings, which a known sample fills with the details of its last run. */
export class RunSettings {
  inputs = [];
  places = Object.fromEntries([...SHOWN_GROUPS, "others"].map((group) => [group, html("div")]));
  #typed = new Set(); // the keys that the user has set, which nothing else overwrites
  #remembered = {}; // from the last run of the sample that is named
  #carried = new Map(); // the texts that were left in the form for the next sample

  find(key) {
    return this.inputs.find((input) => input.setting.key === key);
  }

  /** Show the settings of another protocol. What the user has typed stays. */
  describe(settings) {
    const typed = this.inputs.filter(({ setting }) => this.#typed.has(setting.key));
    this.inputs = settings.filter(({ key }) => !ASKED_ELSEWHERE.includes(key)).map((setting) => new SettingInput(setting));
    for (const { setting, input } of this.inputs) {
      input.value = typed.find((old) => old.setting.key === setting.key)?.input.value ?? input.value;
      input.addEventListener("input", () => {
        this.#typed.add(setting.key);
        hideNeedless(this.inputs);
      });
    }
    const operator = this.find("protocol_info.operator");
    if (operator) remember(operator.input, "operator");
    for (const group of SHOWN_GROUPS) fill(this.places[group], fieldsOf(this.inputs, group));
    const others = [...new Set(settings.map((setting) => setting.group_id))].filter((group) => !SHOWN_GROUPS.includes(group));
    fill(this.places.others, groupsOf(this.inputs, others));
    this.takeOver(this.#remembered);
  }

  /** Fill in a known sample's details, and take out those of the sample that was named before. */
  takeOver(details) {
    const isKnownSample = Object.keys(details).length > 0;
    for (const each of this.inputs) {
      const { key } = each.setting;
      if (this.#typed.has(key)) continue;
      if (key in details) each.value = details[key];
      else if (this.#carried.has(key) && !isKnownSample) each.input.value = this.#carried.get(key);
      else if (this.#carried.has(key) || key in this.#remembered) each.reset();
    }
    this.#remembered = details;
    hideNeedless(this.inputs);
  }

  /** Keep the values for a sample of the same kind, but let a known sample's own details replace them. */
  moveOn() {
    for (const key of ["sample_info.serial_number", "test_settings.control"]) this.find(key)?.reset();
    for (const { setting, input } of this.inputs) {
      const isOfTheSample = setting.key !== SIDE && ["sample", "sample_optics"].includes(setting.group_id);
      if (!isOfTheSample && !(setting.key in this.#remembered)) continue;
      this.#typed.delete(setting.key);
      this.#carried.set(setting.key, input.value);
    }
    this.#remembered = {};
  }

  /** Return what the user has put into the fields, in the form that `restore` takes. */
  get draft() {
    const typed = this.inputs.filter(({ setting }) => this.#typed.has(setting.key));
    return { typed: typed.map(({ setting, input }) => [setting.key, input.value]), carried: [...this.#carried] };
  }

  restore({ typed, carried }) {
    for (const [key, text] of typed.filter(([each]) => this.find(each))) {
      this.find(key).input.value = text;
      this.#typed.add(key);
    }
    this.#carried = new Map(carried);
    this.takeOver(this.#remembered);
  }

  /** A remembered value is always sent. Else the daemon would take it over again after the user had cleared it. */
  values() {
    return valuesOf(this.inputs.filter((input) => input.isChanged || input.setting.key in this.#remembered));
  }
}

/** The input for the sample's name. It offers known names, and looks up the details of the one that is typed. */
function sampleField(settings) {
  const input = nameInput({ list: "known-samples" });
  const [names, origin] = [html("datalist", { id: "known-samples" }), note()];
  const lookUp = latestOnly(
    (name) => Promise.all([
      get("/samples", { text: name }),
      name ? get("/samples/details", { sample_id: name, side: settings.find(SIDE)?.value }) : null,
    ]),
    (answers) => {
      const [known, details] = answers ?? [[], null];
      fill(names, known.map((name) => html("option", { value: name })));
      settings.takeOver(details?.settings ?? {});
      const link = details && html("a", { href: `#/run/${details.run_id}` }, `run ${details.run_id}`);
      fill(origin, link && ["labd knows this sample. Its details are from ", link, "."]);
    });
  const update = () => lookUp(input.value.trim());
  input.addEventListener("input", afterTyping(update));
  input.addEventListener("focus", update, { once: true });
  // The rear of a bifacial sample has other optics than its front.
  settings.places.sample.addEventListener("change", (event) => event.target === settings.find(SIDE)?.input && update());
  return { input, update, nodes: [field("Sample name", input), names, origin] };
}

const PAST_AFTER_MS = 60_000; // a start time has no seconds, so this minute is not yet the past

const timeOf = (input) => (input.value ? new Date(input.value).toISOString() : null);

function questionThePast(request) {
  if (!request.start_at || Date.now() - Date.parse(request.start_at) < PAST_AFTER_MS) return true;
  return showDialog({
    title: "The start time is in the past",
    content: html("p", {},
      `${moment(request.start_at)} has passed, so the run would start as soon as the bench is free. `,
      "Did you mean another day?"),
    yes: "Start now",
    no: "Change the time",
    action: () => Object.assign(request, { start_at: null }),
  });
}

function durationWords({ duration_s: wholeS, sweep_s: sweepS }) {
  return [
    "Expected duration: ",
    html("b", {}, duration(wholeS)),
    note(`One sweep takes about ${duration(sweepS)}. Waiting for the lamp and for you is not counted.`),
  ];
}

export async function startView({ query }) {
  const settings = new RunSettings();
  const sample = sampleField(settings);
  const protocol = textInput({ value: "iam-001", required: true, list: "protocols" });
  const azimuths = textInput({ placeholder: "0", "data-key": "azimuths_deg" });
  const repeat = numberInput({ placeholder: 1, "data-key": "repeat" });
  const [startAt, until] = [html("input", { type: "datetime-local" }), html("input", { type: "datetime-local" })];
  const mounted = html("input", { type: "checkbox" });
  const [expected, queued] = [html("div", { role: "status" }), html("p", { class: "good", role: "status" })];

  function readRequest() {
    const azimuthsDeg = parseNumbers(azimuths.value, "Azimuths");
    return {
      protocol: protocol.value.trim(),
      sample_id: sample.input.value.trim() || null,
      azimuths_deg: azimuthsDeg.length ? azimuthsDeg : undefined,
      settings: settings.values(),
      repeat: numberOf(repeat),
      start_at: timeOf(startAt),
      until: timeOf(until),
      mounted: mounted.checked,
    };
  }

  const estimate = latestOnly(
    async () => call("POST", "/estimate", readRequest()),
    (found, problem) => fill(expected, problem ? html("span", { class: "bad" }, problem.message) : [durationWords(found), found.advice && html("p", { class: "warning" }, inPageWords(found.advice))]));

  const describe = latestOnly(
    () => call("POST", "/protocol", { name: protocol.value.trim() }),
    (described) => described && settings.describe(described.settings)); // the estimate tells of a wrong name

  async function submit(sender) {
    fill(queued);
    await sample.update();
    const request = readRequest();
    if (!(await questionThePast(request))) return;
    const { runs } = await command("POST", "/ui/queue", request);
    sessionStorage.removeItem(DRAFT);
    if (sender?.name !== "another") {
      goTo("#/");
      return;
    }
    fill(queued, `Queued ${counted(runs.length, "run")} of ${request.sample_id}. Its details stay in the form for the next sample.`);
    settings.moveOn();
    [sample.input.value, mounted.checked] = ["", false];
    sample.input.focus();
    await sample.update();
    keepDraft();
  }

  // The form outlives a look at another view. Only the word that the sample is mounted must be given afresh.
  const kept = [sample.input, protocol, azimuths, repeat, startAt, until];
  const keepDraft = () => sessionStorage.setItem(DRAFT, JSON.stringify({ texts: kept.map((input) => input.value), ...settings.draft }));
  const draft = !query.has("sample") && JSON.parse(sessionStorage.getItem(DRAFT));
  sample.input.value = query.get("sample") ?? "";
  if (draft) kept.forEach((input, place) => Object.assign(input, { value: draft.texts[place] }));
  const [protocols] = await Promise.all([get("/protocols"), describe()]);
  protocol.addEventListener("change", () => describe().then(estimate));
  if (draft) settings.restore(draft);
  if (sample.input.value) await sample.update();
  const content = form(submit,
    card("Sample", sample.nodes, settings.places.sample),
    card("Order", settings.places.order),
    card("The sample's optics",
      note("labd corrects the curve for what you state here. What you leave empty widens the uncertainty."),
      settings.places.sample_optics,
      settings.places.light),
    card("Measurement",
      fields(
        field("Protocol", protocol, "iam-001, or the path of a protocol folder."),
        field("Azimuths (°)", azimuths, "One run for each, such as 0, 90."),
        field("Sweeps", repeat),
        field("Start at", startAt, "Leave it empty to start at once."),
        field("Repeat until", until, "For as many sweeps as fit.")),
      html("datalist", { id: "protocols" }, protocols.map((name) => html("option", { value: name }))),
      settings.places.angles,
      tick("This sample is on the stage now, at the first azimuth", mounted),
      folded("All other settings", settings.places.others)),
    html("section", { class: "card dock", "aria-label": "Queue the run" },
      html("div", {}, expected, actions(
        submitButton("Add to the queue"),
        submitButton("Add, then the next sample", { class: "", name: "another" }))),
      queued));
  content.addEventListener("input", afterTyping(estimate));
  content.addEventListener("input", keepDraft);
  // The browser can point at a wrong value only if it is not folded away.
  content.addEventListener("invalid", (event) => event.target.closest("details")?.setAttribute("open", ""), true);
  // Enter also picks a name from a list, so it must not start a run that moves the stage.
  content.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target.matches("input, select")) event.preventDefault();
  });
  estimate();
  const clear = () => {
    sessionStorage.removeItem(DRAFT);
    showAgain();
  };
  return [heading("New run", draft && actions(button("Clear the form", clear))), content];
}
