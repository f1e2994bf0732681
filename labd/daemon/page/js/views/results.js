// The list of results: search, filter, and tick runs and files.

import { get, latestOnly, withQuery } from "../api.js";
import { actions, button, card, fill, heading, html, problemBanner, whenChanged } from "../dom.js";
import { choice, field, fields } from "../parts/fields.js";
import { fileRow, runRow, tickAll, tickedBar } from "../parts/lists.js";
import { recordsCard, registerCard } from "../parts/records.js";
import { downloader } from "../parts/result.js";
import { watchStatus } from "../status.js";

const RUNS_ON_A_PAGE = 25;
// Each entry of the list "Show", and what it asks of GET /api/runs.
const FILTERS = {
  "": ["All runs", {}],
  pass: ["Verdict: pass", { verdict: "pass" }],
  warning: ["Verdict: warning", { verdict: "warning" }],
  fail: ["Verdict: fail", { verdict: "fail" }],
  unfinished: ["Unfinished", { status: ["running", "paused", "interrupted", "failed"] }],
  aborted: ["Aborted", { status: "aborted" }],
  removed: ["All, with removed queue entries", { removed: true }],
};

export async function resultsView({ query, signal }) {
  const inputs = {
    text: html("input", { type: "search", placeholder: "Sample, customer, run or report", maxlength: 200 }),
    instrument: html("input", { type: "search", placeholder: "Serial number or certificate", maxlength: 200 }),
    since: html("input", { type: "date" }),
    until: html("input", { type: "date" }),
    show: choice(Object.entries(FILTERS).map(([value, [text]]) => [value, text])),
  };
  for (const [key, input] of Object.entries(inputs)) input.value = query.get(key) ?? "";
  const [list, fileList] = [html("ul", { class: "rows" }), html("ul", { class: "rows" })];
  const chosen = () => Object.fromEntries(Object.entries(inputs).map(([key, input]) => [key, input.value.trim()]));
  const files = await get("/files");
  const filesCard = card("Uploaded files", fileList);
  const [register, showReports] = registerCard(downloader());
  let limit = RUNS_ON_A_PAGE;

  const showRuns = whenChanged(({ runs, isSearch, problem }) => {
    const none = isSearch ? "No run matches." : "There is no run yet.";
    if (problem) fill(list, html("li", {}, problemBanner({ message: problem })));
    else fill(list, runs.length ? runs.map(runRow) : html("li", { class: "quiet" }, none));
  });
  const search = latestOnly(
    () => {
      const { show, ...terms } = chosen();
      return get("/runs", { ...terms, removed: false, ...(FILTERS[show] ?? FILTERS[""])[1], limit: limit + 1 });
    },
    (runs, problem) => {
      showRuns({ runs: runs?.slice(0, limit), isSearch: Object.values(chosen()).some(Boolean), problem: problem?.message });
      tickShown.hidden = !(runs?.length > 1);
      more.hidden = !(runs?.length > limit);
    });
  const tickShown = button("Tick all that are shown", () => tickAll(list));
  const more = button("Show more", () => {
    limit *= 2;
    return search();
  });

  function showFiles() {
    const matching = files.filter((file) => chosen().text.toLowerCase().split(/\s+/).every((word) => file.name.toLowerCase().includes(word)));
    fill(fileList, matching.map(fileRow));
    filesCard.hidden = !matching.length;
  }

  const filters = fields(field("Search", inputs.text), field("Instrument", inputs.instrument), field("From", inputs.since), field("To", inputs.until), field("Show", inputs.show));
  filters.addEventListener("input", () => {
    limit = RUNS_ON_A_PAGE;
    history.replaceState(null, "", withQuery("#/results", chosen())); // so that Back returns to this search
    showFiles();
    search();
    showReports(chosen());
  });
  showFiles();
  const searchAgain = whenChanged(search);
  await watchStatus(({ night, queue }) => searchAgain([...night.runs, ...queue].map((run) => [run.id, run.status, run.verdict])), signal);
  return [
    heading("Results"),
    html("section", { class: "card", role: "search", "aria-label": "Search the results" }, filters),
    card("Runs", list, actions(more, tickShown)),
    register,
    filesCard,
    recordsCard(() => Promise.all([search(), showReports(chosen())]), signal),
    tickedBar(signal),
  ];
}
