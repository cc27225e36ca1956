// What the page knows of one channel of one run: the source's layout, and its latest pictures.

import { Colours, decode } from "./levels.js";

export class Scene {
  /** The raster's rows by their numbers, and the highest of those. */
  rows = new Map();
  newest = -1;

  constructor(layout) {
    this.layout = layout;
    this.columns = layout.profile_db.length;
    /** The ranges of the near edge of the first cell, and of the far edge of the last. */
    this.nearM = this.rangeM(layout.first_cell - 0.5);
    this.farM = this.rangeM(layout.first_cell + layout.cells - 0.5);
    [this.unit, this.unitM] = this.farM > 2000 ? ["km", 1000] : ["m", 1];
    this.level(false);
  }

  rangeM(cell) {
    return this.layout.first_range_m + cell * this.layout.cell_m;
  }

  /** Whether to show the raster over the mean that each range had at the start. */
  level(isLevelled) {
    this.offsets = Float32Array.from(this.layout.profile_db, (mean) => (isLevelled ? mean : 0));
    this.barTitle = isLevelled ? "Levelled, dB" : "Power, dB";
    this.colours = { raster: new Colours(), doppler: new Colours() };
  }

  take({ places, pictures }) {
    this.places = places;
    if (!pictures.rows) return;
    const { columns, rows } = this;
    const levels = decode(pictures.rows.levels);
    pictures.rows.numbers.forEach((number, index) => {
      rows.set(number, levels.slice(index * columns, (index + 1) * columns));
      this.newest = Math.max(this.newest, number);
    });
    for (const number of rows.keys()) if (number <= this.newest - this.layout.rows) rows.delete(number);
    this.stride = pictures.stride;
    this.dwell = { ...pictures.range_doppler, levels: decode(pictures.range_doppler.levels) };
    this.exceedance = pictures.exceedance;
  }
}
