// What is new, rising or falling, against the period just before.

import * as api from "./api.js";
import { make, quiet, show } from "./dom.js";
import { percent, period, valueButton } from "./text.js";

const FALSE_ALARMS = 0.05;
const LABELS = { new: "★ new", rising: "▲ rising", falling: "▼ falling" };

export const badge = (kind) => kind && make("span", { class: `badge ${kind}` }, LABELS[kind]);

/** Return the span of the same length that ends where `span` begins. */
export function previous({ task, from, to }) {
  const start = new Date(Math.max(2 * Date.parse(from) - Date.parse(to), 0));
  return { task, from: start.toISOString().replace(".000", ""), to: from };
}

/** Map each value whose share moved beyond noise to its change. Null if nothing can be compared. */
export async function findChanges(task, span, result) {
  const earlier = await api.result(previous(span)).catch((error) => {
    if (!["unknown_window", "expired", "bad_window"].includes(error.reason)) throw error;
  });
  const isTooFew = ({ reports, detectable_count }) => reports < Math.max(task.min_reports, detectable_count);
  if (!earlier || [earlier, result].some(isTooFew)) return null;
  const known = new Set(earlier.heavy_hitters.map(({ value }) => value));
  const values = [...new Set([...result.heavy_hitters.map(({ value }) => value), ...known])];
  if (!values.length) return new Map();
  // A value that is absent from a list is not at zero, so both periods are asked about each.
  const [before, after] = [await api.estimates(previous(span), values), await api.estimates(span, values)];
  return compare(before, after, known);
}

function compare(before, after, known) {
  // P(|Z| > z) < exp(-z²/2), so noise marks any value at all in fewer than 1 comparison in 20.
  const bar = Math.sqrt(2 * Math.log(after.estimates.length / FALSE_ALARMS));
  const changes = new Map();
  after.estimates.forEach((estimate, index) => {
    const [old, now] = [share(before, index), share(after, index)];
    const z = (now.mean - old.mean) / Math.sqrt(now.variance + old.variance);
    const kind = z < 0 ? "falling" : known.has(estimate.value) ? "rising" : "new";
    if (Math.abs(z) > bar) changes.set(estimate.value, { kind, estimate, z, old, now });
  });
  return changes;
}

/** A share varies with the privacy noise, and with which devices happened to report. */
function share({ estimates, reports }, index) {
  const { count, std_error } = estimates[index];
  const held = Math.min(Math.max(count / reports, 0), 1);
  const variance = (std_error / reports) ** 2 + (held * (1 - held)) / reports;
  return { mean: count / reports, held, variance };
}

export function showChanges(task, span, changes, lookUp) {
  if (!changes) return show("changes", quiet("This needs enough reports here and in the period before."));
  const strongest = [...changes.values()].sort((one, other) => Math.abs(other.z) - Math.abs(one.z));
  const item = ({ kind, estimate, old, now }) =>
    make(
      "li",
      {},
      badge(kind),
      valueButton(estimate, lookUp),
      make("span", { class: "number" }, `${kind === "new" ? "unseen" : percent(old.held)} → ${percent(now.held)}`),
    );
  show(
    "changes",
    quiet(`Against ${period(previous(span).from, span.from, task)}`),
    changes.size ? make("ul", {}, strongest.map(item)) : make("p", {}, "No share moved beyond noise."),
  );
}
