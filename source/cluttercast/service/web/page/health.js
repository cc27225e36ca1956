// The stream's health, in words and figures.

import { byId, element, say } from "./elements.js";

const count = (number) => number.toLocaleString("en");
const losses = (name, number) => [name, count(number), number ? "warn" : ""];

export function showHealth({ status, troubles }, { misses }) {
  const { state, headroom, lateness_p99_s: lateS } = status;
  const figures = [
    ["Headroom", headroom === null ? "–" : `${headroom.toFixed(1)} ×`, headroom && headroom < 1.2 ? "bad" : ""],
    ["Subscribers", count(status.subscribers)],
    ["Frames sent", count(status.frames)],
    losses("Late", status.late_frames),
    ["99% within", lateS === null ? "–" : `${(1000 * lateS).toFixed(1)} ms`],
    losses("Skipped", status.skipped_frames),
    losses("Dropped", status.dropped_frames),
    losses("Fit's misses", misses.length),
    ...[
      losses("Stalls", status.stalls),
      losses("Clipped samples", status.clipped_samples),
      losses("Clamped values", status.clamped_values),
      losses("Dropped packets", status.dropped_packets),
      losses("Input samples missing", status.input.missing_samples ?? 0),
    ].filter(([, , warning]) => warning),
  ];
  const entries = figures.map(([name, value, kind]) => element("div", [element("dt", name), element("dd", value, kind)]));
  byId("health").replaceChildren(...entries);
  byId("outputs").replaceChildren(...status.outputs.map(outputLine));
  say("state", state, troubles.length ? "bad" : state === "streaming" ? "good" : "warn");
  say("trouble", troubles.join("; "));
  document.body.classList.remove("gone");
}

function outputLine({ url, up, subscribers, dropped_frames: frames, dropped_packets: packets }) {
  const figures = packets === undefined ? `${subscribers} subscribed, ${count(frames)}` : `${count(packets)} packets`;
  return element("li", `${url}\n${up ? "" : "down, "}${figures} dropped`, !up ? "bad" : frames || packets ? "warn" : "");
}

export function showFit({ method, misses }) {
  const lines = misses.map((miss) => element("li", `The fit misses: ${miss}`, "warn"));
  byId("fit").replaceChildren(element("li", `Fitted by ${method}${misses.length ? "" : ", with no miss"}`), ...lines);
}

export function showGone() {
  say("state", "no answer", "bad");
  say("trouble", "The source does not answer. These pictures are old; the page goes on when the source is back.");
  document.body.classList.add("gone");
}
