// A canvas with labelled axes and a colour bar.

const style = getComputedStyle(document.documentElement);
export const ink = (name) => style.getPropertyValue(`--${name}`);

/** Round values from `low` to `high`, about `count` of them. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

export const signed = (value) => String(value).replace("-", "−");

/** A straight map from the values `low` to `high` onto the pixels `from` to `to`. */
export function scale(low, high, from, to) {
  return {
    at: (value) => from + ((value - low) / (high - low)) * (to - from),
    value: (pixel) => low + ((pixel - from) / (to - from)) * (high - low),
    middle: (from + to) / 2,
    ticks: (apart) => ticks(low, high, Math.abs(to - from) / apart),
  };
}

export class Plot {
  constructor(id) {
    this.figure = document.getElementById(id);
    this.canvas = this.figure.querySelector("canvas");
    this.pen = this.canvas.getContext("2d");
    this.pointer = null;
    this.canvas.addEventListener("pointermove", (event) => this.point(event));
    this.canvas.addEventListener("pointerleave", () => this.point(null));
  }

  /** The words for a place in the picture, if it has any. */
  describe() {}

  point(event) {
    this.pointer = event && { x: event.offsetX, y: event.offsetY };
    this.caption(this.words);
  }

  caption(words = "") {
    this.words = words;
    this.figure.querySelector("span").textContent = (this.pointer && this.describe(this.pointer)) || words;
  }

  /** Clears it, and sets `box`: what is left within these margins, in CSS pixels. */
  begin({ left, right, top, bottom }) {
    const { canvas, pen } = this;
    const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
    canvas.width = width * ratio;
    canvas.height = height * ratio;
    pen.scale(ratio, ratio);
    pen.font = "11px system-ui, sans-serif";
    this.width = width;
    const inner = { width: Math.max(width - left - right, 8), height: Math.max(height - top - bottom, 8) };
    this.box = { left, top, right: left + inner.width, bottom: top + inner.height, ...inner };
    return this.box;
  }

  holds({ x, y }) {
    return this.box && x >= this.box.left && x < this.box.right && y >= this.box.top && y < this.box.bottom;
  }

  text(words, x, y, { align = "center", colour = ink("dim"), upright = false, halo = false } = {}) {
    const { pen } = this;
    pen.save();
    pen.translate(x, y);
    if (upright) pen.rotate(-Math.PI / 2);
    Object.assign(pen, { textAlign: align, textBaseline: "middle", fillStyle: colour, lineJoin: "round" });
    Object.assign(pen, { strokeStyle: ink("ground"), lineWidth: 3 });
    if (halo) pen.strokeText(words, 0, 0);
    pen.fillText(words, 0, 0);
    pen.restore();
  }

  line(points, colour, { width = 1, dash = [] } = {}) {
    const { pen } = this;
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(x, y);
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dash);
    pen.stroke();
    pen.setLineDash([]);
  }

  circle(x, y, radius, colour, width = 1) {
    const { pen } = this;
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.stroke();
  }

  /** A ring round a target's true place, which leaves its echo in view. */
  mark(x, y, id) {
    this.circle(x, y, 9, ink("mark"), 1.5);
    this.text(id, x + 11, y - 9, { align: "left", colour: ink("mark"), halo: true });
  }

  xAxis(axis, title) {
    const { bottom, left, right } = this.box;
    for (const value of axis.ticks(55)) {
      const x = axis.at(value);
      this.line([[x, bottom], [x, bottom + 4]], ink("dim"));
      this.text(signed(value), x, bottom + 12);
    }
    this.text(title, (left + right) / 2, bottom + 25, { colour: ink("text") });
  }

  /** On the left of the box, or with a `side` of 1 on the right of `edge`. */
  yAxis(axis, title, { side = -1, edge = this.box.left, label = signed, values = axis.ticks(24), gap = 46 } = {}) {
    for (const value of values) {
      const y = axis.at(value);
      this.line([[edge, y], [edge + 4 * side, y]], ink("dim"));
      this.text(label(value), edge + 6 * side, y, { align: side < 0 ? "right" : "left" });
    }
    this.text(title, edge + gap * side, axis.middle, { colour: ink("text"), upright: true });
  }

  /** Paints the box from a level for each of its pixels. */
  paint(levels, colours) {
    const { left, top, width, height } = this.box;
    this.pen.imageSmoothingEnabled = false;
    this.pen.drawImage(colours.image(levels, width, height), left, top);
  }

  colourBar(colours, title, { top, bottom } = this.box) {
    const bar = scale(colours.low, colours.high, bottom, top);
    const shades = Float32Array.from({ length: bottom - top }, (_, row) => bar.value(top + row));
    this.pen.drawImage(colours.image(shades, 1, shades.length), this.width - 59, top, 10, shades.length);
    this.yAxis(bar, title, { side: 1, edge: this.width - 49, gap: 40 });
  }
}
