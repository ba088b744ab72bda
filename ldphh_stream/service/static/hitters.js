// A result: its heavy hitters as bars, or in plain words why there are none.

import { badge } from "./changes.js";
import { make, notice, quiet, show, table } from "./dom.js";
import { counted, percent, period, valueButton, whole } from "./text.js";

const FIRST_ROWS = 20;

let showsAll = false;

/** `changes` maps a value to how it changed. `lookUp` is called with a value that is clicked. */
export function showHitters(task, result, changes, lookUp) {
  const { heavy_hitters: hitters, reports } = result;
  const toggle = () => {
    showsAll = !showsAll;
    showHitters(task, result, changes, lookUp);
  };
  const more = showsAll ? `Show the first ${FIRST_ROWS}` : `Show all ${whole(hitters.length)}`;
  show(
    "hitters",
    quiet(`${period(result.window_start, result.window_end, task)} · ${counted(reports, "report")}`),
    result.status === "open" && notice("Provisional: reports are still arriving, so this will change."),
    result.warnings.map((warning) => notice(warning)),
    hitters.length ? chart(result, changes, lookUp) : whyEmpty(task, result),
    hitters.length > FIRST_ROWS &&
      make("button", { type: "button", "data-key": "more", onclick: toggle }, more),
  );
}

function chart({ heavy_hitters, reports, detectable_count }, changes, lookUp) {
  const hitters = showsAll ? heavy_hitters : heavy_hitters.slice(0, FIRST_ROWS);
  const scale = 1.02 * Math.max(detectable_count, ...hitters.map(({ high }) => high));
  const bar = ({ count, low, high }) => {
    const places = Object.entries({ count, low, high, reach: detectable_count });
    const properties = places.map(([name, amount]) => [`--${name}`, Math.max(amount, 0) / scale]);
    const parts = ["fill", "interval", "reach"].map((part) => make("span", { class: part }));
    return make("div", { "aria-hidden": true, ...Object.fromEntries(properties) }, parts);
  };
  const rows = hitters.map((hitter) => [
    [valueButton(hitter, lookUp), badge(changes.get(hitter.value)?.kind)],
    bar(hitter),
    whole(hitter.count),
    `${whole(hitter.low)} – ${whole(hitter.high)}`,
    percent(hitter.count / reports),
  ]);
  const headings = [
    ["Value", "value"],
    [make("span", { class: "unseen" }, "Chart"), "bar"],
    ["Devices", "number count"],
    ["95% interval", "number range"],
    ["Share", "number share"],
  ];
  return [
    table(headings, rows),
    make(
      "div",
      { class: "legend quiet" },
      make("span", { class: "key interval" }, "95% interval"),
      make(
        "span",
        { class: "key reach" },
        `Detectable count: a value with ${whole(detectable_count)} holders is found 9 times in 10`,
      ),
    ),
  ];
}

function whyEmpty(task, { reports, detectable_count }) {
  const explain = (title, text) => make("div", { class: "empty" }, make("h3", {}, title), quiet(text));
  const remedy = "Choose a range of windows to add their reports together.";
  if (reports < task.min_reports) {
    return explain(
      "Too few reports to say anything",
      `The task gives no result for fewer than ${counted(task.min_reports, "report")}. ${remedy}`,
    );
  }
  if (detectable_count > reports) {
    return explain(
      "Too few reports to say anything",
      `The noise that protects each device would hide even a value that all of them held. ${remedy}`,
    );
  }
  return explain(
    "No value stands out from the noise",
    `A value held by ${counted(detectable_count, "device")} (${percent(detectable_count / reports)}) ` +
      `would very likely be listed. Rarer values may well be there. ${remedy}`,
  );
}
