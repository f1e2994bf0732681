// Several curves on one plot, and their differences from the first.

import { combinedAddress, compareAddress, get, goTo } from "../api.js";
import { actions, badge, button, card, columns, heading, linkButton } from "../dom.js";
import { choice, field, fields } from "../parts/fields.js";
import { downloader, drawSummary, splitSummary } from "../parts/result.js";
import { curvePoints, differencePlot, iamPlot } from "../plot/kinds.js";

const letter = (index) => String.fromCharCode(65 + index); // as in the daemon's tables

export async function compareView({ query }) {
  const sources = query.getAll("source");
  const { comparison, summary } = await get("/results/compare", { source: sources });
  const names = comparison.curves.map(({ label }, index) => `${letter(index)}: ${label}`);
  const overlay = comparison.curves.map((curve, colour) => (
    { name: names[colour], points: curvePoints(curve.iam_curve), colour, line: "solid", marker: "dot" }));
  const differences = comparison.differences.map(({ points }, index) => ({
    name: `${letter(index + 1)} − A`,
    points: points.map(({ angle, difference, uncertainty }) => ({ x: angle, y: difference, u: uncertainty })),
    colour: index + 1, line: "solid", marker: "dot",
  }));

  const reference = choice(sources.map((source, index) => [source, names[index]]), sources[0]);
  reference.addEventListener("change", () => {
    const others = sources.filter((source) => source !== reference.value);
    goTo(compareAddress([reference.value, ...others]));
  });
  const { lines, tables: [curves, ...others] } = splitSummary(summary);
  const [outcome, save] = downloader();
  const saveAs = (format, label) => button(label, () => save(`/results/compare/${format}`, { source: sources }));
  return [
    heading("Comparison", comparison.simulated && badge("SIMULATED", "warning"), actions(linkButton("Combine", combinedAddress(sources)))),
    columns("even",
      card("Overlay", iamPlot({ height: 380 }).show(overlay).node),
      card("Differences from A",
        differencePlot("Differences from A", 305).show(differences).node,
        fields(field("Compare the others with", reference)))),
    card("In numbers",
      drawSummary([...curves.items, ...lines]),
      actions(saveAs("pdf", "Download the comparison (PDF)"), saveAs("png", "Picture (PNG)")),
      outcome),
    columns("even", others.map(({ items }) => card(`${items[0].headers[2]} against A`, drawSummary(items)))),
  ];
}
