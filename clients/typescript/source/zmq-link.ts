import { isIP } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Subscriber } from "zeromq";
import { listeningEndpoint } from "./hosts.js";
import { FEWEST_QUEUED, type Link, type Message } from "./link.js";

const ASSUMED_FRAME_BYTES = 1 << 20;
const MOST_QUEUED = 1 << 16;
const SPARE_CHECK_MS = 100;
const LOOK_EVERY_MS = 250;

export class ZmqLink implements Link {
  readonly #main: Subscriber;
  // A full queue can lose the end of the stream. This socket gets a spare copy, which is used once the main
  // one is drained and disconnected.
  readonly #ends: Subscriber;
  readonly #queueBytes: number;
  #queued: number;
  /** Messages taken from the main socket, and how many of them libzmq's own thread has been told of. */
  #taken = 0;
  #reported = 0;
  #spare: Message | undefined;
  #connected = false;
  #hadFrame = false;
  #endpoint: string;
  /** Whether a whole wait without a connection has brought nothing, so that nothing is queued. */
  #drained = true;

  constructor(url: string, queueBytes: number) {
    // libzmq takes almost anything, wraps a port above 65535, and then waits in silence.
    const [, host, digits] = /^tcp:\/\/([^\s/@*]+):(\d+)$/.exec(url) ?? [];
    const port = Number(digits);
    if (!(port > 0 && port < 65536) && !/^ipc:\/\/./.test(url)) {
      throw new TypeError(
        "the address must be like tcp://127.0.0.1:5555, ipc://PATH or mqtt://HOST:PORT/PREFIX",
      );
    }
    this.#queueBytes = queueBytes;
    this.#queued = this.#framesWithin(ASSUMED_FRAME_BYTES);
    const options = {
      receiveHighWaterMark: this.#queued,
      linger: 0,
      // TCP's keep-alive notices a source whose machine lost power, and lets a paused reader be.
      tcpKeepalive: 1,
      tcpKeepaliveIdle: 10,
      tcpKeepaliveInterval: 5,
    };
    this.#main = new Subscriber(options);
    this.#ends = new Subscriber(options);
    this.#main.events.on("connect", () => {
      this.#connected = true;
      this.#drained = false;
    });
    this.#main.events.on("disconnect", () => {
      this.#connected = false;
    });
    this.#main.subscribe("clutter/");
    this.#ends.subscribe("clutter/end");
    this.#endpoint = url;
    try {
      this.#connect();
    } catch (cause) {
      void this.close();
      throw new TypeError(`cannot connect to ${url}`, { cause });
    }
    void this.#keepSpare();
    if (host && !host.includes("[") && !isIP(host)) void this.#followName(host, port);
  }

  async receive(waitMs: number): Promise<Message | undefined> {
    // libzmq tells of a disconnection just before it hands over the last messages, so one whole wait follows.
    const settling = !this.#connected && waitMs >= SPARE_CHECK_MS;
    const spare = settling ? this.#spare : undefined;
    this.#main.receiveTimeout = Math.ceil(Math.min(waitMs, SPARE_CHECK_MS));
    let parts: Buffer[];
    try {
      parts = await this.#main.receive();
    } catch (error) {
      if (this.#main.closed) return undefined;
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") throw error;
      this.#drained ||= settling && !this.#connected;
      if (spare?.kind !== "end" || this.#connected) return undefined;
      if (spare === this.#spare) this.#spare = undefined;
      return { ...spare, maybeOld: this.#hadFrame };
    }
    if (nextReport(this.#taken, this.#queued) === ++this.#taken) this.#reported = this.#taken;
    const message = classify(parts);
    if (message.kind === "frame" && !this.#main.closed) {
      this.#hadFrame = true;
      this.#fitQueue(message.samples?.length || 1);
    }
    return message;
  }

  async close(): Promise<void> {
    this.#main.close();
    this.#ends.close();
  }

  #connect(): void {
    this.#taken = this.#reported = 0;
    for (const socket of [this.#main, this.#ends]) {
      socket.ipv6 = this.#endpoint.includes("[");
      socket.connect(this.#endpoint);
      // A receive that is already waiting hears from the new connection only once libzmq has looked at it.
      void socket.readable;
    }
  }

  /** libzmq tries only one address of a name. Connecting to them all could bring each frame twice. */
  async #followName(host: string, port: number): Promise<void> {
    while (await sleep(LOOK_EVERY_MS, true, { ref: false })) {
      const found = this.#drained && !this.#main.closed ? await listeningEndpoint(host, port) : undefined;
      if (this.#main.closed) return;
      // Leaving an endpoint drops what is queued from it.
      if (!found || found === this.#endpoint || !this.#drained) continue;
      this.#main.disconnect(this.#endpoint);
      this.#ends.disconnect(this.#endpoint);
      this.#endpoint = found;
      this.#connect();
    }
  }

  async #keepSpare(): Promise<void> {
    try {
      for await (const parts of this.#ends) this.#spare = classify(parts);
    } catch {
      // Without the spare, the main socket still brings the end unless its queue was full.
    }
  }

  #framesWithin(frameBytes: number): number {
    return Math.min(Math.max(Math.floor(this.#queueBytes / frameBytes), FEWEST_QUEUED), MOST_QUEUED);
  }

  /**
   * libzmq counts messages, not bytes. The socket would stall for good if the queue were lengthened, or made
   * too short to reach the next report.
   */
  #fitQueue(frameBytes: number): void {
    let queued = this.#framesWithin(frameBytes);
    while (queued < this.#queued && nextReport(this.#taken, queued) > this.#reported + queued) queued++;
    if (queued < this.#queued) this.#main.receiveHighWaterMark = this.#queued = queued;
  }
}

/** libzmq's thread hears what was taken after every half queue, and only then refills a full one. */
function nextReport(taken: number, queued: number): number {
  const half = Math.ceil(queued / 2);
  return taken - (taken % half) + half;
}

function classify(parts: Buffer[]): Message {
  const [topic, data, body] = parts;
  const name = topic?.toString("latin1", 0, 32);
  if (!data || !body || parts.length !== 3) {
    const ours = name === "clutter/frame" || name === "clutter/end";
    return ours
      ? { kind: "malformed", cause: `the message has ${parts.length} parts, not 3` }
      : { kind: "other" };
  }
  if (name === "clutter/frame") return { kind: "frame", data, samples: body };
  if (name === "clutter/end") return { kind: "end", data, maybeOld: false };
  return name === "clutter/manifest" ? { kind: "manifest", data: body } : { kind: "other" };
}
