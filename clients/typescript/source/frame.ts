/** Frames and ends of stream, checked against wire format 1. */
import { endianness } from "node:os";
import { MalformedError } from "./errors.js";
import { unpackEnvelope, unpackHeader, type Value } from "./packed.js";

const MAX_PAYLOAD_BYTES = 256 << 20;
const MAX_STREAM_BYTES = 128;

/** One target's stay in one cell. What the source left out is NaN. */
export interface Target {
  readonly id: number;
  readonly cell: number;
  readonly firstPulse: number;
  readonly pulses: number;
  readonly dopplerHz: number;
  readonly scrDb: number;
  readonly swerling: number;
  readonly power: number;
}

export interface End {
  readonly stream: string;
  readonly frames: number;
  readonly reason: string;
}

/** The values of a header, each taken with its check. */
class Header {
  readonly #entries: Map<string, Value>;
  readonly stream: string;

  constructor(entries: Map<string, Value>) {
    this.#entries = entries;
    if (entries.get("v")?.integer !== 1n) refuse("v", "1, the only wire format that this client reads");
    this.stream = this.text("stream");
    if (!this.stream || Buffer.byteLength(this.stream) > MAX_STREAM_BYTES) refuse("stream", "1 to 128 bytes");
  }

  has(key: string): boolean {
    return this.#entries.has(key);
  }

  text(key: string): string {
    return this.#entries.get(key)?.text ?? refuse(key, "text");
  }

  count(key: string, least = 0, most = Number.MAX_SAFE_INTEGER): number {
    const value = this.#entries.get(key)?.integer ?? -1n;
    return value >= least && value <= most
      ? Number(value)
      : refuse(key, `an integer from ${least} to ${most}`);
  }

  int64(key: string): bigint {
    const value = this.#entries.get(key)?.integer;
    return value !== undefined && value < 2n ** 63n ? value : refuse(key, "a 64-bit integer");
  }

  positive(key: string): number {
    const value = this.#entries.get(key)?.number ?? Number.NaN;
    return value > 0 && Number.isFinite(value) ? value : refuse(key, "a finite number above 0");
  }

  targets(): Target[] {
    const list = this.#entries.get("targets");
    if (!list) return [];
    if (list.kind !== "array" || list.children.some((entry) => entry.kind !== "map")) {
      refuse("targets", "an array of maps");
    }
    return list.children.map((entry) => {
      const entries = entry.entries();
      const get = (key: string) => entries.get(key)?.number ?? Number.NaN;
      return {
        id: get("id"),
        cell: get("cell"),
        firstPulse: get("first_pulse"),
        pulses: get("pulses"),
        dopplerHz: get("doppler_hz"),
        scrDb: get("scr_db"),
        swerling: get("swerling"),
        power: get("power"),
      };
    });
  }
}

function refuse(key: string, wanted: string): never {
  throw new MalformedError(`${key} must be ${wanted}`);
}

export class Frame {
  /** Names the run. */
  readonly stream: string;
  readonly seq: number;
  readonly firstPulse: number;
  readonly firstCell: number;
  readonly pulses: number;
  readonly channels: number;
  readonly cells: number;
  readonly dtype: "cf32_le" | "ci16_le";
  readonly scale: number;
  readonly prfHz: number;
  /** Scheduled Unix time of the first pulse. */
  readonly t0Ns: bigint;
  readonly targets: readonly Target[];
  /** The oldest frame that the source can send again; `seq` if it sends nothing again. */
  readonly oldest: number;
  /** The samples as sent: unscaled, and perhaps unaligned. */
  readonly payload: Uint8Array;
  /** Frames lost just before this one. */
  missed = 0;
  /** Whether this is the first frame of another run. */
  restarted = false;
  #iq: Float32Array | undefined;
  readonly #entries: Map<string, Value>;

  constructor(entries: Map<string, Value>, payload: Uint8Array) {
    const header = new Header(entries);
    const dtype = header.text("dtype");
    this.dtype = dtype === "cf32_le" || dtype === "ci16_le" ? dtype : refuse("dtype", "cf32_le or ci16_le");
    this.stream = header.stream;
    this.seq = header.count("seq");
    this.firstPulse = header.count("first_pulse");
    this.firstCell = header.count("first_cell");
    this.pulses = header.count("pulses", 1);
    this.channels = header.count("channels", 1);
    this.cells = header.count("cells", 1);
    this.scale = header.positive("scale");
    this.prfHz = header.positive("prf_hz");
    this.t0Ns = header.int64("t0_ns");
    this.targets = header.targets();
    this.oldest = header.has("oldest") ? header.count("oldest", 0, this.seq) : this.seq;
    this.payload = payload;
    this.#entries = entries;
    const needed = this.pulses * this.channels * this.cells * (dtype === "cf32_le" ? 8 : 4);
    if (needed > MAX_PAYLOAD_BYTES) throw new MalformedError("the shape needs over 256 MiB of samples");
    if (needed !== payload.length) {
      throw new MalformedError(`the samples have ${payload.length} bytes, but the shape needs ${needed}`);
    }
  }

  /** Any number in the header, such as `azimuth_deg`, or in that entry of the truth. NaN if there is none. */
  number(key: string, target?: number): number {
    const entries =
      target === undefined ? this.#entries : this.#entries.get("targets")?.children[target]?.entries();
    return entries?.get(key)?.number ?? Number.NaN;
  }

  /** Physical units. I is at `2 * ((pulse * channels + channel) * cells + cell)`, and Q follows it. */
  get iq(): Float32Array {
    this.#iq ??= this.#convert();
    return this.#iq;
  }

  #convert(): Float32Array {
    // A copy is aligned, as typed arrays need.
    const bytes = Buffer.from(new Uint8Array(this.payload).buffer);
    const floats = this.dtype === "cf32_le";
    if (endianness() === "BE") floats ? bytes.swap32() : bytes.swap16();
    const iq = floats ? new Float32Array(bytes.buffer) : new Float32Array(new Int16Array(bytes.buffer));
    // A double holds the product of two float32 exactly, so this rounds as float32 arithmetic does.
    const scale = Math.fround(this.scale);
    if (scale !== 1) for (let i = 0; i < iq.length; i++) iq[i] = (iq[i] as number) * scale;
    return iq;
  }
}

/** Decode ZeroMQ's header and samples, or MQTT's one payload. Throws MalformedError. */
export function decodeFrame(message: Uint8Array, samples?: Uint8Array): Frame {
  return samples ? new Frame(unpackHeader(message), samples) : new Frame(...unpackEnvelope(message));
}

export function decodeEnd(bytes: Uint8Array): End {
  const header = new Header(unpackHeader(bytes));
  return { stream: header.stream, frames: header.count("frames"), reason: header.text("reason") };
}
