// Asks the source for what is new, four times a second while the page can be seen, and draws it.

import { ask, follow, place } from "./controls.js";
import { Curve } from "./curve.js";
import { byId, element, say } from "./elements.js";
import { showFit, showGone, showHealth } from "./health.js";
import { RangeDoppler, RangeTime } from "./maps.js";
import { Plan } from "./plan.js";
import { Scene } from "./scene.js";

const EVERY_MS = 250;
const RETRY_MS = 1000;

const plan = new Plan("plan");
const rangeDoppler = new RangeDoppler("range-doppler");
// The plan takes its colours from the first of these.
const plots = [new RangeTime("range-time"), rangeDoppler, new Curve("exceedance"), plan];
let scene = null;
let run = "";
let look = -1;

function draw() {
  for (const plot of plots) if (scene && !plot.figure.hidden) plot.draw(scene);
}

function beginRun(layout) {
  const { turns, channel_names: names, profile_db: profile } = layout;
  document.querySelector("main").classList.toggle("turns", turns);
  plan.figure.hidden = byId("metres-form").hidden = !turns;
  const options = names.map((name, index) => element("option", name ? `${index}: ${name}` : `${index}`));
  byId("channel").replaceChildren(...options);
  byId("channel-row").hidden = names.length < 2;
  byId("level-row").hidden = Math.max(...profile) - Math.min(...profile) < 1;
  byId("level").checked = turns && !byId("level-row").hidden;
  say("answer", run ? "The source has restarted." : "");
  showFit(layout);
}

async function refresh() {
  const channel = Math.max(byId("channel").selectedIndex, 0);
  const since = channel === scene?.layout.channel ? look : -1;
  let view;
  try {
    const response = await ask(`scope/view?${new URLSearchParams({ run, channel, since })}`);
    view = await response.json();
    if (!response.ok) throw new Error(view.error);
    await follow(view.edition);
  } catch {
    showGone();
    return RETRY_MS;
  }
  if (view.run !== run) beginRun(view.layout);
  if (view.layout) {
    scene = new Scene(view.layout);
    scene.level(byId("level").checked);
  }
  ({ run, look } = view);
  showHealth(view, scene.layout);
  scene.take(view);
  if (view.pictures.rows || view.layout) draw();
  return EVERY_MS;
}

async function keepLooking() {
  const began = performance.now();
  let waitMs = RETRY_MS;
  try {
    waitMs = document.hidden ? EVERY_MS : await refresh();
  } finally {
    setTimeout(keepLooking, began + waitMs - performance.now());
  }
}

for (const plot of [plan, rangeDoppler]) {
  plot.canvas.addEventListener("click", ({ offsetX: x, offsetY: y }) => {
    const keys = plot.targetAt({ x, y });
    if (keys) place(keys);
  });
}
byId("level").addEventListener("change", () => {
  scene.level(byId("level").checked);
  draw();
});
new ResizeObserver(draw).observe(document.querySelector("main"));
keepLooking();
