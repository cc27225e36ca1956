// Levels in dB: read from the source, reduced to pixels, and coloured.

/** The level of a place that the scope has not seen. */
export const UNSEEN = -Infinity;
const BLANK = -32768;
/** Below this lies only the level that stands for a power of zero. */
const SILENT_DB = -360;
const STOPS = [
  [4, 6, 24], [38, 16, 84], [96, 22, 112], [156, 44, 100], [212, 76, 66], [246, 136, 20], [248, 204, 56], [255, 255, 214],
];

const PALETTE = new Uint32Array(
  Uint8Array.from({ length: 4 * 256 }, (_, index) => {
    const [place, part] = [((index >> 2) / 256) * (STOPS.length - 1), index & 3];
    const [below, above] = STOPS.slice(Math.floor(place));
    return part === 3 ? 255 : below[part] + (above[part] - below[part]) * (place % 1);
  }).buffer,
);

/** From base64 of 16-bit tenths of a dB. */
export function decode(text) {
  const bytes = atob(text);
  const levels = new Float32Array(bytes.length / 2);
  for (let index = 0; index < levels.length; index++) {
    const tenths = ((bytes.charCodeAt(2 * index + 1) << 24) >> 16) | bytes.charCodeAt(2 * index);
    levels[index] = tenths === BLANK ? UNSEEN : tenths / 10;
  }
  return levels;
}

/** For each of so many pixels, the places that it covers, when together they span `from` to `to`. */
export function covers(pixels, from, to) {
  const edge = (pixel) => from + ((to - from) * pixel) / pixels;
  return Array.from({ length: pixels }, (_, pixel) => {
    const first = Math.floor(edge(pixel) + 1e-9);
    return [first, Math.max(Math.floor(edge(pixel + 1) + 1e-9), first + 1)];
  });
}

/** The strongest level under each pixel, less any offset of its column. `rowAt` gives a row, or nothing. */
export function pooled(rowAt, down, across, offsets = []) {
  const width = across.length;
  const pixels = new Float32Array(down.length * width).fill(UNSEEN);
  down.forEach(([firstRow, stopRow], y) => {
    for (let number = firstRow; number < stopRow; number++) {
      const row = rowAt(number);
      for (let x = 0; row && x < width; x++) {
        for (let column = across[x][0]; column < across[x][1]; column++) {
          const level = row[column] - (offsets[column] ?? 0);
          if (level > pixels[y * width + x]) pixels[y * width + x] = level;
        }
      }
    }
  });
  return pixels;
}

/** A colour scale that follows the levels, but only in steps, so that a change of power shows. */
export class Colours {
  low = -20;
  high = 20;
  #isSet = false;
  #sheet = document.createElement("canvas");

  follow(levels) {
    const stride = 2 * Math.floor(levels.length / 8000) + 1;
    const some = levels.filter((level, index) => index % stride === 0 && level > SILENT_DB).sort();
    if (!some.length) return;
    const high = some[Math.floor(some.length * 0.995)] + 4;
    const low = Math.max(Math.min(some[Math.floor(some.length * 0.05)] - 2, high - 14), high - 80);
    if (this.#isSet && Math.abs(low - this.low) < 5 && Math.abs(high - this.high) < 5) return;
    [this.low, this.high] = [Math.round(low), Math.round(high)];
    this.#isSet = true;
  }

  image(levels, width, height) {
    const image = new ImageData(width, height);
    const pixels = new Uint32Array(image.data.buffer);
    const [low, gain] = [this.low, 256 / (this.high - this.low)];
    for (let index = 0; index < pixels.length; index++) {
      if (levels[index] > UNSEEN) pixels[index] = PALETTE[Math.max(0, Math.min(255, (levels[index] - low) * gain)) | 0];
    }
    Object.assign(this.#sheet, { width, height }).getContext("2d").putImageData(image, 0, 0);
    return this.#sheet;
  }
}
