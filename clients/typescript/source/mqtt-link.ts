import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import { encode } from "@msgpack/msgpack";
import { MqttClient } from "mqtt";
import type { Broker } from "./broker.js";
import { StreamError } from "./errors.js";
import { dial } from "./hosts.js";
import { FEWEST_QUEUED, type Link, type Message } from "./link.js";
import type { Position } from "./sequence.js";

const FAREWELL_MS = 1000;
const IDENTIFIER_REJECTED = 2;
/** Refusals that may pass: unavailable in MQTT 3.1.1; unspecified, unavailable, busy, quota and rate in 5. */
const PASSING = [3, 0x80, 0x88, 0x89, 0x97, 0x9f];
/** Ends and manifests may pass the limit by this many, so that a backlog of frames cannot shut them out. */
const SPARE_OTHERS = 4;
/** Charged for each message beside its bytes, which bounds the number of small ones too. */
const OVERHEAD_BYTES = 1024;

type Letter = Extract<Message, { data: Uint8Array }>;

export class MqttLink implements Link {
  trouble: string | undefined;
  readonly #client: MqttClient;
  readonly #prefix: string;
  readonly #ackTopic: string;
  readonly #name: string;
  readonly #queueBytes: number;
  readonly #queue: Letter[] = [];
  readonly #queued = { bytes: 0, frame: 0, end: 0, manifest: 0 };
  #position: Position | undefined;
  #subscribed = false;
  #refused = false;
  #wake: (() => void) | undefined;

  constructor({ prefix, options }: Broker, queueBytes: number) {
    const id = `node-${randomBytes(8).toString("hex")}`;
    this.#prefix = prefix;
    this.#ackTopic = `${prefix}/ack/${id}`;
    this.#name = `the broker at ${options.host}:${options.port}`;
    this.#queueBytes = queueBytes;
    this.#client = new MqttClient(() => dial(options), {
      ...options,
      clientId: id,
      clean: true,
      keepalive: 60,
      will: { topic: this.#ackTopic, payload: Buffer.from(encode({ state: "lost" })), qos: 0, retain: false },
      connectTimeout: 5000,
      reconnectPeriod: 250,
      reconnectOnConnackError: true,
      resubscribe: false,
      queueQoSZero: false,
    });
    this.#client.on("connect", () => this.#onConnect());
    this.#client.on("message", (topic, data, packet) => this.#onMessage(topic, data, packet.retain));
    this.#client.on("error", (error) => this.#onError(error));
    this.#client.on("close", () => {
      this.#subscribed = false;
      this.trouble ??= `no connection to ${this.#name}`;
    });
  }

  async receive(waitMs: number): Promise<Message | undefined> {
    if (this.#queue.length === 0 && !this.#refused) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, waitMs);
        this.#wake = () => {
          clearTimeout(timer);
          resolve();
        };
      });
    }
    const letter = this.#queue.shift();
    if (letter) this.#count(letter, -1);
    else if (this.#refused) throw new StreamError(this.trouble);
    return letter;
  }

  acknowledge(state: "reading" | "waiting", position: Position | undefined): void {
    this.#position = position;
    this.#publish(state);
  }

  async close(): Promise<void> {
    const orderly = this.#subscribed;
    this.#publish("left");
    this.#subscribed = false;
    this.#wake?.();
    // A frozen broker never closes its side.
    const timer = setTimeout(() => this.#client.stream.destroy(), FAREWELL_MS);
    await this.#client.endAsync(!orderly).finally(() => clearTimeout(timer));
  }

  #onConnect(): void {
    (this.#client.stream as Socket).setNoDelay(true);
    const topics = ["frame", "end", "manifest"].map((name) => `${this.#prefix}/${name}`);
    this.#client.subscribe(topics, { qos: 0 }, (error, _, packet) => {
      if (error) {
        // Without an answer the connection broke, and the next one subscribes again.
        if (packet) this.#complain("the subscription was refused", true);
        return;
      }
      this.#subscribed = true;
      this.trouble = undefined;
      this.#publish("waiting");
    });
  }

  #onError({ code, message }: Error & { code?: unknown }): void {
    const { options } = this.#client;
    if (code === IDENTIFIER_REJECTED && options.protocolVersion !== 5) {
      // Every broker speaks MQTT 3.1.1, but in it Mosquitto can refuse too long a keep-alive only as a rejected
      // identifier. In MQTT 5 it names its limit, and the library keeps to that.
      options.protocolVersion = 5;
    } else if (typeof code === "number") {
      this.#complain(message, !PASSING.includes(code));
    } else if (/CERTIFICATE_REQUIRED|ALERT_UNKNOWN_CA/.test(String(code))) {
      this.#complain("it wants a client certificate that it trusts; set CLUTTERCAST_MQTT_CERT_FILE", true);
    } else {
      // The failure of a name with several addresses has only a code.
      this.#complain(message || String(code), /CERT|VERIFY/.test(String(code)));
    }
  }

  #onMessage(topic: string, data: Buffer, retained: boolean): void {
    const kind = topic.slice(this.#prefix.length + 1);
    if (kind === "frame") {
      this.#post({ kind, data }, FEWEST_QUEUED);
    } else if (kind === "end" && data.length) {
      this.#post({ kind, data, maybeOld: retained }, SPARE_OTHERS);
    } else if (kind === "manifest" && data.length) {
      this.#post({ kind, data }, SPARE_OTHERS);
      this.#publish("waiting");
    }
  }

  /** A frame that does not fit comes again, or shows as a gap. */
  #post(letter: Letter, alwaysAllowed: number): void {
    const fits = this.#queued.bytes + letter.data.length + OVERHEAD_BYTES <= this.#queueBytes;
    if (!fits && this.#queued[letter.kind] >= alwaysAllowed) return;
    this.#queue.push(letter);
    this.#count(letter, 1);
    this.#wake?.();
  }

  #count(letter: Letter, sign: 1 | -1): void {
    this.#queued.bytes += sign * (letter.data.length + OVERHEAD_BYTES);
    this.#queued[letter.kind] += sign;
  }

  /** A lost acknowledgement is made good by the next one. */
  #publish(state: string): void {
    if (!this.#subscribed) return;
    const ack = Buffer.from(encode({ state, ...this.#position }));
    this.#client.publish(this.#ackTopic, ack, { qos: 0 }, () => {});
  }

  #complain(cause: string, forGood: boolean): void {
    if (this.#refused) return;
    this.trouble = `${forGood ? "cannot use" : "no connection to"} ${this.#name}: ${cause}`;
    this.#refused = forGood;
    this.#wake?.();
  }
}
