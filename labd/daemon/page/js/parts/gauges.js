// The live values of the bench. A value that is old or missing never looks good.

import { html } from "../dom.js";
import { MONITORED, withUnit } from "../plot/kinds.js";
import { duration, isKnown } from "../words.js";

const STALE_AFTER_S = 6; // as in the daemon, which reads each value every 2 s or sooner

export function gauge(label, value, remark = "", tone = "") {
  return html("div", { class: `gauge ${tone}` }, html("small", {}, label), html("b", {}, value), html("small", { class: tone }, remark));
}

/** Draw one entry of the status's `live`. */
export function liveGauge(key, { value, age_s: ageS, band }) {
  const quantity = MONITORED[key];
  if (!isKnown(value)) return gauge(quantity.name, "–", "No value");
  const text = withUnit(value, quantity);
  if (ageS > STALE_AFTER_S) return gauge(quantity.name, text, `Stale: read ${duration(ageS)} ago`, "stale");
  if (!band) return gauge(quantity.name, text);
  const isInBand = value >= band[0] && value <= band[1];
  return gauge(quantity.name, text, `${isInBand ? "Within" : "Outside"} ${band[0]} to ${band[1]}`, isInBand ? "good" : "bad");
}
