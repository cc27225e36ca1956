/** A host's name may have several addresses, of which the other side listens on only one. */
import dns from "node:dns";
import { connect, isIP, type LookupFunction, type Socket } from "node:net";
import tls from "node:tls";
import type { IClientOptions } from "mqtt";

const ANSWER_MS = 1000;

/** Left to itself, Node hides even ::1 on a machine whose network has only IPv4. */
const lookup: LookupFunction = (host, options, done) => dns.lookup(host, { ...options, hints: 0 }, done);

/** A connection to whichever of the broker's addresses answers. */
export function dial({ protocol, host = "", port = 0, ca, cert, key }: IClientOptions): Socket {
  const peer = { host, port, lookup, autoSelectFamily: true };
  if (protocol !== "mqtts") return connect(peer);
  return tls.connect({
    ...peer,
    ca,
    cert,
    key,
    servername: isIP(host) ? undefined : host,
    rejectUnauthorized: true,
  });
}

/** The ZeroMQ endpoint of the first address that listens, those of IPv4 first. */
export async function listeningEndpoint(host: string, port: number): Promise<string | undefined> {
  const found = await dns.promises.lookup(host, { all: true }).catch(() => []);
  found.sort((one, other) => one.family - other.family);
  for (const [index, { address, family }] of found.entries()) {
    if (!(await listens(address, port))) continue;
    if (family === 6) return `tcp://[${address}]:${port}`;
    // The first of IPv4 is what libzmq takes the name for. It keeps the name, to follow a change.
    return `tcp://${index === 0 ? host : address}:${port}`;
  }
  return undefined;
}

function listens(host: string, port: number): Promise<boolean> {
  const probe = connect({ host, port, timeout: ANSWER_MS });
  return new Promise<boolean>((resolve) => {
    probe.on("connect", () => resolve(true));
    probe.on("error", () => resolve(false));
    probe.on("timeout", () => resolve(false));
  }).finally(() => probe.destroy());
}
