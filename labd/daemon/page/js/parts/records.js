// Whole records, the register of issued reports, and the archive's state.

import { addressOf, call, get, latestOnly, showAgain, withQuery } from "../api.js";
import { attempt, badge, banner, button, card, fill, html, note, showDialog, whenChanged } from "../dom.js";
import { watchStatus } from "../status.js";
import { joined, moment } from "../words.js";
import { field, remember, textInput } from "./fields.js";

const TONES = { valid: "good", replaced: "quiet", withdrawn: "bad" };

/** Ask who withdraws something and why. `body` is what the route needs beside those. */
export function withdrawDialog(what, path, body = {}) {
  const [author, reason] = [remember(textInput({ required: true, maxlength: 200 }), "operator"), textInput({ required: true })];
  return showDialog({
    title: `Withdraw ${what}?`,
    content: [note("This says for good that it must not be used. Nothing is deleted."), field("Your name", author), field("Reason", reason)],
    yes: "Withdraw",
    tone: "danger",
    action: () => call("POST", path, { ...body, author: author.value, reason: reason.value }).then(showAgain),
  });
}

/** Issue the report that `query` describes, and save its PDF with `save`. */
export function issueDialog({ number: usual, ...query }, save) {
  const [number, approver, reason] = [textInput({ required: true, maxlength: 60, value: usual }), remember(textInput({ required: true }), "approver"), textInput()];
  async function issue() {
    const body = { number: number.value, approver: approver.value, reason: reason.value || null };
    const report = await call("POST", withQuery("/ui/reports", query), body);
    await save(`/ui/reports/${report.uuid}`);
  }
  return showDialog({
    title: "Issue the report",
    content: [
      note("The register keeps the report's number, its runs and its PDF."),
      field("Report number", number),
      field("Approver", approver),
      field("Reason", reason, "Only for a number that is already issued. It makes a new revision."),
    ],
    yes: "Issue",
    action: issue,
  });
}

function reportRow(report, save) {
  const name = `${report.number}, revision ${report.revision}`;
  const runs = report.runs.map((run) => [" ", html("a", { href: addressOf(run) }, `run ${run}`)]);
  const withdraw = () => withdrawDialog(`report ${report.number}`, "/ui/reports/withdrawals", { number: report.number });
  return html("li", {},
    html("div", { class: "grows" },
      html("b", {}, name), runs,
      note(joined(moment(report.issued_at), report.samples.join(", "), `approved by ${report.approver}`, report.reason)),
      report.withdrawal && note(`Withdrawn on ${report.withdrawal}`),
      report.warnings.map((warning) => html("p", { class: "warning" }, warning))),
    html("span", { class: "states" },
      badge(report.status, TONES[report.status]),
      report.simulated && badge("SIMULATED", "warning"),
      button("PDF", () => save(`/ui/reports/${report.uuid}`), { class: "small", "aria-label": `PDF of ${name}` }),
      report.status === "valid" && button("Withdraw", withdraw, { class: "small", "aria-label": `Withdraw ${name}` })));
}

/** Return the register's card, and a function that fills it with the reports that match a search's text and instrument. */
export function registerCard([outcome, save]) {
  const list = html("ul", { class: "rows" });
  const node = Object.assign(card("Issued reports", list, outcome), { hidden: true });
  const show = latestOnly(({ text, instrument }) => get("/ui/reports", { text, instrument }), (reports) => {
    fill(list, (reports ?? []).map((report) => reportRow(report, save)));
    node.hidden = !reports?.length;
  });
  return [node, show];
}

/** The card that imports a file of records, and says how far behind the archive is. `onChange` lists the runs anew. */
export function recordsCard(onChange, signal) {
  const [file, outcome, archive] = [html("input", { type: "file", accept: ".labd" }), html("div", { role: "status" }), html("p")];
  file.addEventListener("change", () => file.files[0] && attempt(file, async () => {
    const [chosen] = file.files;
    fill(outcome);
    try {
      const lines = await call("POST", withQuery("/ui/records", { name: chosen.name }), chosen);
      fill(outcome, banner("good", lines.map((line) => html("p", {}, line))));
      onChange();
    } finally {
      file.value = "";
    }
  }));
  const showArchive = whenChanged((state) => {
    Object.assign(fill(archive, state?.text), { className: state?.problem ? "warning" : "quiet", hidden: !state });
    onChange();
  });
  watchStatus((status) => showArchive(status.archive), signal);
  return card("Records", archive, field("Import a .labd file", file, "Its runs become runs of this home."), outcome);
}
