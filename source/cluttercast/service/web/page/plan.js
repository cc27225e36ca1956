// The plan-position view: the last turn of the antenna, with the radar in the middle and north up.

import { UNSEEN } from "./levels.js";
import { ink, Plot, ticks } from "./plot.js";

const TURN = 2 * Math.PI;
const GRID = "rgb(255 255 255 / 22%)";

export class Plan extends Plot {
  draw(scene) {
    const { layout, farM, unit, unitM } = scene;
    const box = this.begin({ left: 38, right: 38, top: 24, bottom: 24 });
    // The colour bar stands in the corner. The circle is no wider than leaves it room there.
    const bar = { top: box.bottom - 80, bottom: box.bottom + 14 };
    const corner = Math.hypot(this.width / 2 - 56, box.height / 2 - 80);
    const size = Math.max(Math.min(box.width, box.height, Math.floor(2 * corner) - 72), 8);
    const [left, top] = [box.left + ((box.width - size) >> 1), box.top + ((box.height - size) >> 1)];
    this.box = { left, top, right: left + size, bottom: top + size, width: size, height: size };
    if (scene !== this.scene || size !== 2 * this.radius) this.#survey(scene, size);
    this.paint(this.#levels(), scene.colours.raster);
    this.colourBar(scene.colours.raster, scene.barTitle, bar);

    const middle = this.#at(0, 0);
    for (let bearing = 0; bearing < 360; bearing += 10) {
      const isNamed = bearing % 30 === 0;
      this.line([this.#at(farM, bearing), this.#at(farM, bearing, isNamed ? 6 : 3)], ink("dim"));
      if (isNamed) this.text(bearing ? `${bearing}°` : "N", ...this.#at(farM, bearing, bearing % 180 ? 20 : 14));
    }
    for (const range of ticks(0, farM / unitM, 6).slice(1)) {
      this.circle(...middle, (range * unitM * this.radius) / farM, GRID);
      this.text(`${range} ${unit}`, ...this.#at(range * unitM, 180, -8), { colour: ink("text"), halo: true });
    }
    this.circle(...middle, this.radius, ink("line"));
    if (scene.rows.size) this.line([middle, this.#at(farM, ((scene.newest + 1) / layout.rows) * 360)], "#fff9");
    for (const { id, range_m, azimuth_deg } of scene.places) {
      if (range_m <= farM) this.mark(...this.#at(range_m, azimuth_deg), id);
    }
    const turnS = Number((layout.rows * layout.row_s).toPrecision(3));
    this.caption(scene.rows.size ? `the last turn, of ${turnS} s; rings are the truth` : "no frames yet");
  }

  /** The keys of a target at that place, if it is in the picture. */
  targetAt({ x, y }) {
    if (!this.scene) return null;
    const [east, north] = [x - this.box.left - this.radius, this.box.top + this.radius - y];
    const rangeM = (Math.hypot(east, north) / this.radius) * this.scene.farM;
    const bearing = ((Math.atan2(east, north) / TURN) * 360 + 360) % 360;
    if (rangeM > this.scene.farM) return null;
    return { range_m: Number(rangeM.toPrecision(4)), azimuth_deg: Number(bearing.toFixed(1)) };
  }

  describe(place) {
    const target = this.targetAt(place);
    return target && `${target.range_m} m at ${target.azimuth_deg}°; click for a target`;
  }

  #at(rangeM, bearing, beyond = 0) {
    const [reach, angle] = [(rangeM / this.scene.farM) * this.radius + beyond, (bearing / 360) * TURN];
    const { left, top } = this.box;
    return [left + this.radius + reach * Math.sin(angle), top + this.radius - reach * Math.cos(angle)];
  }

  /** Finds the place in the raster under each pixel, and the pixel over each place. */
  #survey(scene, size) {
    const { layout, columns, nearM, farM } = scene;
    const [radius, columnM] = [size / 2, layout.column_cells * layout.cell_m];
    Object.assign(this, { scene, radius });
    this.under = Int32Array.from({ length: size * size }, (_, pixel) => {
      const [east, north] = [(pixel % size) + 0.5 - radius, radius - Math.floor(pixel / size) - 0.5];
      const rangeM = (Math.hypot(east, north) / radius) * farM;
      const row = Math.floor((Math.atan2(east, north) / TURN + 1) * layout.rows) % layout.rows;
      return rangeM < nearM || rangeM >= farM ? -1 : row * columns + Math.floor((rangeM - nearM) / columnM);
    });
    this.over = Int32Array.from({ length: layout.rows * columns }, (_, place) => {
      const reach = Math.min(((nearM + ((place % columns) + 0.5) * columnM) / farM) * radius, radius - 0.5);
      const angle = ((Math.floor(place / columns) + 0.5) / layout.rows) * TURN;
      return Math.floor(radius - reach * Math.cos(angle)) * size + Math.floor(radius + reach * Math.sin(angle));
    });
  }

  /** Every place counts in some pixel, so none that is strong is lost where they are finer than pixels. */
  #levels() {
    const { scene, under, over } = this;
    const { columns, offsets } = scene;
    const places = new Float32Array(over.length).fill(UNSEEN);
    for (const [number, row] of scene.rows) {
      const first = (number % scene.layout.rows) * columns;
      for (let column = 0; column < columns; column++) places[first + column] = row[column] - offsets[column];
    }
    const pixels = new Float32Array(under.length);
    for (let pixel = 0; pixel < under.length; pixel++) pixels[pixel] = under[pixel] < 0 ? UNSEEN : places[under[pixel]];
    for (let place = 0; place < over.length; place++) pixels[over[place]] = Math.max(pixels[over[place]], places[place]);
    return pixels;
  }
}
