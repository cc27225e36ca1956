// The two pictures with range across them: over time, and over Doppler.

import { covers, pooled } from "./levels.js";
import { ink, Plot, scale, signed } from "./plot.js";

const WAITING = "no frames yet";

class RangeMap extends Plot {
  frame(scene, right) {
    const { layout, nearM, farM, unit, unitM } = scene;
    const box = this.begin({ left: 56, right, top: 8, bottom: 34 });
    this.scene = scene;
    this.cells = scale(layout.first_cell - 0.5, layout.first_cell + layout.cells - 0.5, box.left, box.right);
    this.across = covers(box.width, 0, layout.cells / layout.column_cells);
    this.across.at(-1)[1] = scene.columns;
    this.xAxis(scale(nearM / unitM, farM / unitM, box.left, box.right), `Range, ${unit}`);
    this.pen.strokeStyle = ink("line");
    this.pen.strokeRect(box.left - 0.5, box.top - 0.5, box.width + 1, box.height + 1);
    return box;
  }

  cellAt({ x }) {
    return Math.round(this.cells.value(x));
  }

  describeCell(place) {
    const cell = this.cellAt(place);
    return `cell ${cell}, ${Number(this.scene.rangeM(cell).toPrecision(6))} m`;
  }
}

export class RangeTime extends RangeMap {
  draw(scene) {
    const { layout, rows, newest, stride } = scene;
    const box = this.frame(scene, 66);
    this.ages = scale(0, layout.rows * layout.row_s, box.top, box.bottom);
    this.yAxis(this.ages, "Time ago, s");
    const down = covers(box.height, 0, layout.rows);
    const levels = pooled((age) => rows.get(newest - age), down, this.across, scene.offsets);
    scene.colours.raster.follow(levels);
    this.paint(levels, scene.colours.raster);
    this.colourBar(scene.colours.raster, scene.barTitle);
    const pulses = layout.compressed ? "compressed pulse" : "pulse";
    const used = stride > 1 ? `1 ${pulses} in ${stride}` : `every ${pulses}`;
    const peak = layout.column_cells > 1 ? `, peak of ${layout.column_cells} cells` : "";
    this.caption(rows.size ? used + peak : WAITING);
  }

  describe(place) {
    return this.holds(place) && `${this.describeCell(place)}, ${this.ages.value(place.y).toPrecision(3)} s ago`;
  }
}

export class RangeDoppler extends RangeMap {
  draw(scene) {
    const { layout, dwell, columns } = scene;
    const box = this.frame(scene, layout.wavelength_m ? 112 : 66);
    const edgeHz = layout.prf_hz / 2;
    const [unit, unitHz] = edgeHz >= 5000 ? ["kHz", 1000] : ["Hz", 1];
    this.hertz = scale(-edgeHz, edgeHz, box.bottom, box.top);
    this.yAxis(scale(-edgeHz / unitHz, edgeHz / unitHz, box.bottom, box.top), `Doppler, ${unit}`);
    if (layout.wavelength_m) {
      const edge = (edgeHz * layout.wavelength_m) / 2;
      this.yAxis(scale(-edge, edge, box.bottom, box.top), "Closing, m/s", { side: 1, edge: box.right, gap: 38 });
    }
    if (!dwell) return this.caption(WAITING);

    // Bins count down from the top edge, and wrap round there as Doppler does. An even count has one on the edge.
    const bins = dwell.pulses;
    const start = bins % 2 ? 1 : 0.5;
    const rowAt = (fromTop) => {
      const bin = (2 * bins - fromTop) % bins;
      return dwell.levels.subarray(bin * columns, (bin + 1) * columns);
    };
    const levels = pooled(rowAt, covers(box.height, start, start + bins), this.across);
    scene.colours.doppler.follow(levels);
    this.paint(levels, scene.colours.doppler);
    this.colourBar(scene.colours.doppler, "Power, dB");
    for (const { id, cell, doppler_hz } of dwell.marks) this.mark(this.cells.at(cell), this.hertz.at(doppler_hz), id);
    const pulses = `${bins} ${layout.compressed ? "compressed " : ""}pulse${bins > 1 ? "s" : ""}`;
    this.caption(`${pulses}${layout.turns ? ` at ${dwell.azimuth_deg.toFixed(0)}°` : ""}; rings are the truth`);
  }

  /** The keys of a target at that place, if it is in the picture. */
  targetAt(place) {
    if (!this.holds(place)) return null;
    return { cell: this.cellAt(place), doppler_hz: Number(this.hertz.value(place.y).toPrecision(3)) };
  }

  describe(place) {
    const target = this.targetAt(place);
    return target && `${this.describeCell(place)}, ${signed(target.doppler_hz)} Hz; click for a target`;
  }
}
