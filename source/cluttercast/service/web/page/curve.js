// The exceedance curve: how often the intensity is above each level.

import { ink, Plot, scale } from "./plot.js";

const MEASURED = "#f9a03f";
const RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹";
const decade = (power) => (power ? `10⁻${[...String(-power)].map((digit) => RAISED[digit]).join("")}` : "1");

export class Curve extends Plot {
  draw({ exceedance }) {
    const { levels_db: levels = [], samples = 0, above = [], theory, caveat } = exceedance ?? {};
    document.getElementById("caveat").textContent = caveat ?? "";
    const box = this.begin({ left: 56, right: 14, top: 8, bottom: 34 });
    const lowest = -Math.max(Math.ceil(Math.log10(samples + 1)), 4);
    const reached = levels.filter((_, index) => above[index] || theory?.[index] > 10 ** lowest);
    const x = scale(-10, Math.min(5 * Math.ceil(Math.max(14, ...reached) / 5 + 0.2), 40), box.left, box.right);
    const y = scale(lowest, 0, box.bottom, box.top);
    const step = Math.ceil((-lowest * 16) / box.height);
    const decades = Array.from({ length: Math.floor(-lowest / step) + 1 }, (_, index) => -index * step);
    for (const power of decades) this.line([[box.left, y.at(power)], [box.right, y.at(power)]], ink("line"));
    for (const level of x.ticks(55)) this.line([[x.at(level), box.top], [x.at(level), box.bottom]], ink("line"));
    this.xAxis(x, "Level over the mean, dB");
    this.yAxis(y, "P(above level)", { label: decade, values: decades });
    this.caption(samples ? `${samples.toLocaleString("en")} correlated samples, targets left out` : "no samples yet");
    if (!samples) return;

    const points = (shares) => shares.map((share, index) => [x.at(levels[index]), y.at(Math.log10(share + 1e-99))]);
    const rayleigh = levels.map((level) => Math.exp(-(10 ** (level / 10))));
    const { pen } = this;
    pen.save();
    pen.beginPath();
    pen.rect(box.left - 3, box.top - 3, box.width + 6, box.height + 3);
    pen.clip();
    this.line(points(rayleigh), ink("dim"), { dash: [4, 4] });
    if (theory) this.line(points(theory), ink("mark"), { width: 2 });
    for (const point of points(above.map((count) => count / samples))) this.circle(...point, 1.5, MEASURED, 3);
    pen.restore();
    const legend = [["● measured", MEASURED], theory && ["― theory", ink("mark")], ["- - Rayleigh, to compare", ink("dim")]];
    legend.filter(Boolean).forEach(([words, colour], row, all) => {
      this.text(words, box.left + 8, box.bottom + 4 - 14 * (all.length - row), { align: "left", colour, halo: true });
    });
  }
}
