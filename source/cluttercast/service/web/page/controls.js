// The live values and the targets: shown as they are in force, and changed through PATCH /scenario.

import { byId, element, say } from "./elements.js";
import { signed } from "./plot.js";

const PATIENCE_MS = 5000;
const MOST_LISTED = 256;
const number = (id) => byId(id).valueAsNumber;

let shown = null;
let listed = null;
/** Changes go one after another, so that a second click builds on the first. */
let queue = Promise.resolve();

export const ask = (path, options) => fetch(path, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
const askLive = async () => (await ask("scope/live")).json();

/** Brings the controls up to date, if the source's values are of another edition than those shown. */
export async function follow(edition) {
  if (edition !== shown?.edition) show(await askLive());
}

function show(live) {
  shown = live;
  for (const [id, value] of [["power", live.power_db], ["doppler", live.doppler_hz], ["cnr", live.cnr_db]]) {
    if (!byId(id).classList.contains("edited")) byId(id).value = value ?? "";
  }
  byId("noisy").checked = live.cnr_db !== null;
  byId("token-form").hidden = !live.needs_token;
  byId("clear").hidden = !live.targets.length;
  if (live.targets.join() === listed) return;
  listed = live.targets.join();
  const hadFocus = byId("targets").contains(document.activeElement);
  const lines = live.targets.slice(0, MOST_LISTED).map(targetLine);
  if (live.targets.length > MOST_LISTED) lines.push(element("li", `and ${live.targets.length - MOST_LISTED} more`));
  byId("targets").replaceChildren(...lines);
  if (hadFocus) (byId("targets").querySelector("button") ?? byId("scr")).focus();
}

function targetLine(text, id) {
  const { cell = 0, doppler_hz = 0, scr_db = 10, range_m, azimuth_deg = 0, speed_m_s, cells_per_s } = JSON.parse(text);
  const short = (value) => signed(Number(value.toPrecision(5)));
  const where = range_m === undefined ? `cell ${cell}, ${short(doppler_hz)} Hz` : `${short(range_m)} m, ${short(azimuth_deg)}°`;
  const button = Object.assign(element("button", "×"), { ariaLabel: `Remove target ${id}`, title: "Remove" });
  button.addEventListener("click", () => {
    changeTargets((targets) => {
      // Someone else may have changed the list since it was shown.
      const place = targets[id] === text ? id : targets.indexOf(text);
      if (place < 0) throw new RangeError("That target has changed meanwhile, so nothing was removed.");
      return targets.filter((_, index) => index !== place);
    });
  });
  const from = speed_m_s || cells_per_s ? "from " : "";
  return element("li", [element("span", `${id}: ${from}${where}, ${short(scr_db)} dB`), button]);
}

/** `bodyOf` makes the request's text when its turn has come. */
function change(bodyOf) {
  queue = queue.then(async () => {
    try {
      const body = await bodyOf();
      const response = await ask("scenario", { method: "PATCH", body, headers: authorisation() });
      const { first_pulse: pulse, error } = await response.json();
      if (response.ok) say("answer", `Changed from pulse ${pulse.toLocaleString("en")}.`, "good");
      else say("answer", `Refused: ${error}`, "bad");
      if (response.status === 401) byId("token").focus();
      show(await askLive());
    } catch (error) {
      say("answer", error instanceof RangeError ? error.message : "The source did not answer.", "bad");
    }
  });
}

/** The token stays in its field. A header takes bytes, and the source compares them as UTF-8. */
function authorisation() {
  const bytes = new TextEncoder().encode(byId("token").value.trim());
  return bytes.length ? { Authorization: `Bearer ${String.fromCharCode(...bytes)}` } : {};
}

const set = (keys) => change(() => JSON.stringify(keys));

/** The source takes only whole lists, so the others go back as it has them now. */
function changeTargets(edit) {
  change(async () => `{"target": [${edit((await askLive()).targets).join()}]}`);
}

export function place(keys) {
  const isInMetres = "range_m" in keys;
  if (!(isInMetres ? ["scr", "speed", "course"] : ["scr"]).every((id) => byId(id).reportValidity())) return;
  const motion = isInMetres ? { speed_m_s: number("speed"), course_deg: number("course") } : {};
  const target = JSON.stringify({ ...keys, ...motion, scr_db: number("scr") });
  changeTargets((targets) => [...targets, target]);
}

function onSubmit(id, act) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    byId(id).querySelector(".edited")?.classList.remove("edited");
    act();
  });
}

onSubmit("token-form", () => byId("power").focus());
onSubmit("power-form", () => set({ "clutter.power_db": number("power") }));
onSubmit("doppler-form", () => set({ "speckle.doppler_hz": number("doppler") }));
onSubmit("noise-form", () => set({ "noise.cnr_db": number("cnr") }));
onSubmit("cell-form", () => place({ cell: number("cell"), doppler_hz: number("target-doppler") }));
onSubmit("metres-form", () => place({ range_m: number("range"), azimuth_deg: number("bearing") }));
byId("clear").addEventListener("click", () => set({ target: [] }));

let lastCnrDb = 30;
byId("noisy").addEventListener("change", ({ target }) => {
  if (byId("cnr").value) lastCnrDb = number("cnr");
  byId("cnr").classList.remove("edited");
  set({ noise: target.checked ? { cnr_db: lastCnrDb } : null });
});

// What is being typed is not overwritten. Escape gives it up.
for (const input of ["power", "doppler", "cnr"].map(byId)) {
  input.addEventListener("input", () => input.classList.add("edited"));
  input.addEventListener("keydown", ({ key }) => {
    if (key !== "Escape" || !shown) return;
    input.classList.remove("edited");
    show(shown);
  });
}
