// The TypeScript client's driver; see README.md. The built package comes before the other arguments.
import { appendFileSync, existsSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

const [index, url, samples, holdAfter, gate, queueBytes, timeoutMs] = process.argv.slice(2);
const { subscribe } = await import(index);

function describe(f) {
  const { stream, dtype, seq, pulses, channels, cells, scale, missed, restarted } = f;
  const targets = f.targets.map((t) => [
    t.id,
    t.cell,
    t.firstPulse,
    t.pulses,
    t.dopplerHz,
    t.scrDb,
    t.swerling,
    t.power,
  ]);
  const renamed = { first_pulse: f.firstPulse, first_cell: f.firstCell, prf_hz: f.prfHz };
  const line = JSON.stringify({
    stream,
    dtype,
    seq,
    pulses,
    channels,
    cells,
    scale,
    missed,
    restarted,
    targets,
    further: [f.number("azimuth_deg"), f.number("range_m", 0)].map((n) => (Number.isNaN(n) ? -1 : n)),
    ...renamed,
  });
  return `${line.slice(0, -1)}, "t0_ns": ${f.t0Ns}}`;
}

let frames;
let error;
writeFileSync(samples, "");
try {
  frames = subscribe(url, { queueBytes: Number(queueBytes), timeoutMs: Number(timeoutMs) });
  for await (const frame of frames) {
    appendFileSync(samples, frame.iq);
    console.log(describe(frame));
    while (frames.counts.frames === Number(holdAfter) && !existsSync(gate)) await sleep(20);
  }
} catch (thrown) {
  error = thrown.message;
}
const n = frames?.counts;
const counts = n ? [n.frames, n.missed, n.repeated, n.malformed, n.restarts] : null;
console.log(JSON.stringify({ end: frames?.end, error, counts, manifest: frames?.manifest }));
