// The windows: one bar for each, and two lists for choosing a range.

import { byId, focusOn, make, quiet, show } from "./dom.js";
import { counted, moment, period } from "./text.js";

const SHOWN = 48;
const STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -SHOWN, PageDown: SHOWN, Home: -1e9, End: 1e9 };
const LEGEND = { closed: "closed", open: "open", insufficient: "too few reports", damaged: "damaged" };

let listed = "";

export const within = (window, span) =>
  Boolean(span) && span.from <= window.window_start && window.window_start < span.to;

/** Draw the windows around `span`. `choose(one, other)` selects all from one through the other. */
export function showTimeline(task, windows, span, choose) {
  const chosen = windows.filter((window) => within(window, span));
  showLists(task, windows, chosen, choose);
  if (!windows.length) return show("timeline", quiet("A window appears with its first report."));

  const current = chosen.at(-1) ?? windows.at(-1);
  const end = Math.min(windows.length, Math.max(windows.indexOf(current) + SHOWN / 2, SHOWN));
  const some = windows.slice(Math.max(end - SHOWN, 0), end);
  const most = Math.max(...some.map(({ reports }) => reports), 1);

  const onkeydown = (event, window) => {
    if (!(event.key in STEPS)) return;
    event.preventDefault();
    const index = windows.indexOf(window) + STEPS[event.key];
    const next = windows[Math.min(Math.max(index, 0), windows.length - 1)];
    const anchor = window === chosen[0] ? current : chosen[0];
    choose(next, (event.shiftKey && anchor) || next);
    focusOn("timeline", next.window_start);
  };
  const bar = (window) => {
    const when = period(window.window_start, window.window_end, task);
    const label = `${when}, ${counted(window.reports, "report")}, ${LEGEND[window.status]}`;
    const attributes = {
      type: "button",
      class: window.status,
      title: label,
      tabindex: window === current ? 0 : -1,
      "aria-label": label,
      "aria-pressed": within(window, span),
      "data-key": window.window_start,
      "--height": window.reports / most,
      onclick: (event) => choose(window, (event.shiftKey && chosen[0]) || window),
      onkeydown: (event) => onkeydown(event, window),
    };
    return make("button", attributes);
  };
  const kinds = Object.keys(LEGEND).filter((kind) => some.some(({ status }) => status === kind));
  show(
    "timeline",
    make("div", { class: "bars", role: "toolbar", "aria-label": "Reports per window" }, some.map(bar)),
    make(
      "div",
      { class: "legend quiet" },
      make("span", {}, period(some[0].window_start, some.at(-1).window_end, task)),
      kinds.map((kind) => make("span", { class: `key ${kind}` }, LEGEND[kind])),
      make("span", { class: "hint optional" }, "Click or use the arrow keys. Hold Shift for a range."),
    ),
  );
}

function showLists(task, windows, chosen, choose) {
  const [from, through] = [byId("from"), byId("through")];
  const contents = [task.name, windows.length, windows[0]?.window_start, windows.at(-1)?.window_start];
  if (contents.join() !== listed) {
    listed = contents.join();
    for (const list of [from, through]) {
      list.replaceChildren();
      for (const { window_start } of windows) list.add(new Option(moment(window_start, task)));
      list.disabled = !windows.length;
    }
  }
  from.selectedIndex = windows.indexOf(chosen[0]);
  through.selectedIndex = windows.indexOf(chosen.at(-1));
  from.onchange = () => {
    const first = from.selectedIndex;
    choose(windows[first], windows[Math.max(first, through.selectedIndex)]);
  };
  through.onchange = () => {
    const [first, last] = [from.selectedIndex, through.selectedIndex];
    choose(windows[first < 0 ? last : Math.min(first, last)], windows[last]);
  };
}
