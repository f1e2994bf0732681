// What the bench is measuring now: the run, its points, its latest I-V curve, the queue and the log.

import { get, latestOnly } from "../api.js";
import { actions, askFirst, banner, button, card, columns, fill, heading, html, linkButton, note, stack, whenChanged } from "../dom.js";
import { inPageWords } from "../messages.js";
import { gauge, liveGauge } from "../parts/gauges.js";
import { Log } from "../parts/log.js";
import { MONITORED, PROVISIONAL, curvePoints, iamPlot, ivPlot, paired, provisionalSeries } from "../plot/kinds.js";
import { abortButton, command, pauseButton, watchStatus } from "../status.js";
import { clock, counted, degrees, duration, fixed, isKnown, joined, moment, runName, sampleName, sentence, spelledOut } from "../words.js";

function askToRemove(run) {
  const effect = run.started_at ? "Its readings are kept, and you can resume it later." : "It has not begun, so no reading is lost.";
  const remove = () => command("DELETE", `/queue/${run.id}`);
  return askFirst(`Remove run ${run.id} from the queue?`, `${runName(run)}. ${effect}`, "Remove", remove);
}

function queueRow(run, index) {
  const remarks = joined(
    run.waits_for === "mount" && "waits for its sample",
    run.start_at && `starts ${moment(run.start_at)}`,
    run.repeat > 1 && counted(run.repeat, "sweep"),
    run.until && `repeats until ${moment(run.until)}`,
    run.started_at && "will be resumed");
  const moveUp = () => command("PUT", `/queue/${run.id}`, { place: index });
  return html("li", {},
    html("div", { class: "grows" },
      html("a", { href: `#/run/${run.id}` }, runName(run)),
      note(remarks),
      run.blocked_by && html("p", { class: "quiet warning" }, inPageWords(run.blocked_by))),
    actions(
      index > 0 && button("Earlier", moveUp, { class: "small", "aria-label": `Run ${run.id} earlier` }),
      button("Remove", () => askToRemove(run), { class: "small", "aria-label": `Remove run ${run.id}` })));
}

function queueCard(signal) {
  const list = html("ul", { class: "rows" });
  const show = whenChanged((queue) => {
    fill(list, queue.length ? queue.map(queueRow) : html("li", { class: "quiet" }, "Nothing is queued."));
  });
  watchStatus((status) => show(status.queue), signal);
  return card("Queue", list);
}

/** What has happened since somebody last looked. It stands first, until a person says that they have seen it. */
function newsCard(signal) {
  const place = html("section", { class: "card", "aria-label": "Since you last looked" });
  const lineOf = ({ run_id: id, tone, text }) => html("li", {},
    html("p", { class: `grows ${tone}` }, sentence(inPageWords(text))), html("a", { href: `#/run/${id}` }, `Open run ${id}`));
  const show = whenChanged((news) => {
    place.hidden = !news;
    fill(place, news && [
      html("div", { class: "spread" },
        html("div", {}, html("h2", { class: "lead" }, "Since you last looked"), note(news.summary)),
        actions(linkButton("Results", "#/results"), button("I have seen this", () => command("POST", "/ui/seen", { until: news.until })))),
      news.lines.length > 0 && html("ul", { class: "rows" }, news.lines.map(lineOf)),
      html("p", {}, html("b", {}, "Next: "), inPageWords(news.next_step)),
    ]);
  });
  watchStatus((status) => show(status.news), signal);
  return place;
}

const TASKS = { move: "The stage is turning", check: "The bench is being checked" };

const findRun = (status, id) => [status.running, ...status.night.runs, ...status.queue].find((run) => run?.id === id);

/** The run that this view is about: the one on the bench, else the one that stopped, else the last result. */
function runInView(status) {
  const id = status.progress?.run_id ?? status.curve_run_id;
  if (id) return findRun(status, id) ?? { id };
  return status.night.runs.filter((run) => run.started_at).toSorted((a, b) => b.started_at.localeCompare(a.started_at))[0];
}

function activity(status) {
  const { progress, task, queue_hold: hold, mount, curve_run_id: stoppedId } = status;
  if (progress) return [runName(runInView(status)), spelledOut(progress.activity)];
  const known = isKnown(mount?.sample_id) ? `On the stage: ${sampleName(mount)}` : "";
  const onStage = status.mount_doubt ? `The mount is in doubt. ${status.mount_doubt}` : known;
  const stopped = stoppedId && findRun(status, stoppedId);
  if (task in TASKS) return [TASKS[task], ""];
  if (stopped) return [`${runName(stopped)} ${stopped.status === "failed" ? "has" : "is"} ${stopped.status}`, onStage];
  return [hold ? "The queue is held" : "The bench is idle", onStage];
}

function progressGauges({ steps, steps_done: done, sweep, sweeps, left_s: leftS, elapsed_s: elapsedS }) {
  const ofSweeps = sweeps ? `Sweep ${sweep} of ${sweeps}` : `Sweep ${sweep}`;
  return [
    gauge("Steps", steps ? `${done} of ${steps}` : "–", sweeps === 1 ? "" : ofSweeps),
    gauge("Time left", isKnown(leftS) ? duration(leftS) : "–", `${duration(elapsedS)} so far`),
  ];
}

function activityCard(signal) {
  const [words, buttons, warnings, gauges] = [html("div"), actions(), stack(), html("div", { class: "gauges" })];
  const bar = html("progress", { "aria-label": "Steps done" });
  const showWords = whenChanged(([first, second]) => fill(words, html("h2", { class: "lead" }, first), note(second)));
  const showButtons = whenChanged(([runId, canPause]) => fill(buttons, canPause && pauseButton(), runId && abortButton(runId)));
  const showWarnings = whenChanged(([reason, otherBenches]) => fill(warnings,
    reason && banner("warning", `The run is waiting: ${inPageWords(reason)}`),
    otherBenches.map((path) => banner("bad", `Another bench is not known to be safe: that of ${path}. Check it, and make it safe on its own page or terminal.`))));
  watchStatus((status) => {
    const { progress, live, queue, queue_hold: hold } = status;
    showWords(activity(status));
    showButtons([progress?.run_id ?? status.curve_run_id, Boolean(progress) || (queue.length > 0 && !hold)]);
    showWarnings([progress?.hold, status.unsafe.map(({ path }) => path).filter((path) => path && path !== status.bench.path)]);
    Object.assign(bar, { hidden: !progress, max: progress?.steps || 1, value: progress?.steps_done ?? 0 });
    fill(gauges, Object.keys(MONITORED).map((key) => liveGauge(key, live[key])), progress && progressGauges(progress));
  }, signal);
  return html("section", { class: "card live", "aria-label": "Activity" },
    html("div", { class: "spread" }, words, buttons), warnings, bar, gauges);
}

/** The points and the I-V curve of the run in view. Once it has a result, that is shown in their place. */
async function curveCards(signal) {
  const iam = iamPlot({ empty: "The points appear here during a run." });
  const iv = ivPlot({ height: 340, empty: "There is no I-V curve yet." });
  const [iamNote, ivNote] = [note(), note()];

  function showIv(curve, angleDeg) {
    iv.show(curve ? [{ points: paired(curve.voltage, curve.current), colour: 0, line: "solid", marker: "dot" }] : []);
    fill(ivNote, curve && `At ${degrees(angleDeg)}.`);
  }

  function showPoints({ runId, curve, ivCurve }) {
    iam.show(provisionalSeries(curve));
    fill(iamNote, curve.length > 0 && `Run ${runId}. ${PROVISIONAL}`);
    showIv(ivCurve, ivCurve?.angle_deg);
  }

  function showResult({ run, measurements, analysis_results: results }) {
    iam.show([{ name: "IAM ± U (k = 2)", points: curvePoints(results?.iam_curve ?? []), colour: 0, line: "solid", marker: "dot" }]);
    fill(iamNote, html("a", { href: `#/run/${run.id}` }, runName(run)), `: a_r = ${fixed(run.a_r, 4)}, verdict ${run.verdict}.`);
    const first = measurements.find((measurement) => measurement.iv_curve);
    showIv(first?.iv_curve, first?.angle);
  }

  const show = whenChanged(latestOnly(
    async ({ runId, hasResult, curve, ivCurve }) => {
      if (hasResult) return get(`/runs/${runId}`);
      return { runId, ivCurve, curve: curve ?? await get(`/runs/${runId}/points`) };
    },
    (found, problem) => {
      if (problem) showPoints({ curve: [] });
      else if (found.run) showResult(found);
      else showPoints(found);
    }));
  await watchStatus((status) => {
    const run = runInView(status);
    const hasEnded = run && !status.progress && !status.curve_run_id;
    if (hasEnded) return show({ runId: run.id, hasResult: isKnown(run.a_r) });
    return show({ runId: run?.id, curve: status.curve, ivCurve: status.iv_curve });
  }, signal);
  return columns("major", card("IAM", iam.node, iamNote), card("I-V curve", iv.node, ivNote));
}

async function logCard(signal) {
  const [log, about] = [new Log(), note("No run has begun lately.")];
  const update = whenChanged(([id]) => log.update(id).catch((problem) => fill(about, problem.message)));
  await watchStatus((status) => {
    const run = runInView(status);
    if (!run) return undefined;
    fill(about, joined(runName(run), run.started_at && `began at ${clock(run.started_at)}`));
    return update([run.id, run.status, status.night.events]); // the counts of events change with each new line
  }, signal);
  return card("Log", about, log.node);
}

export async function nowView({ signal }) {
  const [curves, log] = await Promise.all([curveCards(signal), logCard(signal)]);
  return [
    heading("Now", actions(linkButton("New run", "#/start"))),
    newsCard(signal),
    activityCard(signal),
    curves,
    columns("even", queueCard(signal), log),
  ];
}
