// A single-user web server. It listens on loopback only, and requires the token in its URL.
import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { checkInteger } from '../../util/checks.js';
import { disposable } from '../../util/disposable.js';
import { GvnicError, toError } from '../../util/errors.js';

/** The web server that serves the page. */
export interface UiServer extends AsyncDisposable {
  /** The page's URL, with its token. Anyone who has the URL can see and control the NIC. */
  readonly url: string;
  /** Stops the server, and resolves when its connections have closed. The NIC stays open. */
  close(): Promise<void>;
}

/** Handlers by method and path, such as `GET /`. An error thrown becomes a 400 response. */
export type Routes = Record<
  string,
  (request: IncomingMessage, response: ServerResponse) => void | Promise<void>
>;

const HOST = '127.0.0.1';
/** How long closing waits for the last records to reach the page before it cuts connections. */
const CLOSE_GRACE_MS = 200;

const HEADERS = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy': "frame-ancestors 'none'",
  'Content-Type': 'text/plain; charset=utf-8',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
};

export async function listen(routes: Routes, port = 0): Promise<UiServer> {
  checkInteger('port', port, 0, 65_535);
  const token = randomBytes(16).toString('hex');
  const server = createServer(
    (request, response) => void handleRequest(request, response, routes, token),
  );
  await once(server.listen(port, HOST), 'listening').catch((error: NodeJS.ErrnoException) => {
    const why = error.code === 'EADDRINUSE' ? 'another program has it' : error.message;
    throw new GvnicError(
      'io',
      `Cannot listen on port ${port}: ${why}. Choose another port, or none to get a free one.`,
      { cause: error },
    );
  });
  let closed: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    const timer = setTimeout(() => server.closeAllConnections(), CLOSE_GRACE_MS);
    await new Promise((done) => server.close(done));
    clearTimeout(timer);
  };
  return disposable<Omit<UiServer, keyof AsyncDisposable>>({
    url: `http://${HOST}:${(server.address() as AddressInfo).port}/?token=${token}`,
    close: () => (closed ??= close()),
  });
}

async function handleRequest(
  request: IncomingMessage,
  response: ServerResponse,
  routes: Routes,
  token: string,
): Promise<void> {
  const refuse = (status: number, why: string): void => {
    if (response.headersSent) response.destroy();
    else response.writeHead(status, HEADERS).end(`${why}\n`);
  };
  const [path, query] = (request.url ?? '').split('?');
  const route = routes[`${request.method} ${path}`];
  if (!isLocal(request)) return refuse(403, 'This page answers only to itself, on this machine.');
  if (!tokenMatches(new URLSearchParams(query).get('token') ?? '', token))
    return refuse(403, 'The token is missing or wrong. Open the whole URL, as it was printed.');
  if (route === undefined) return refuse(404, 'There is no such page.');
  try {
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
    await route(request, response);
  } catch (error) {
    refuse(400, toError(error).message);
  }
}

/**
 * The Host check stops DNS rebinding, and the Origin check stops requests from other sites. Host
 * may name any port, because an SSH tunnel can change the port.
 */
function isLocal({ headers: { host = '', origin } }: IncomingMessage): boolean {
  const isLoopbackHost = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/.test(host);
  return isLoopbackHost && (origin === undefined || origin === `http://${host}`);
}

function tokenMatches(given: string, token: string): boolean {
  const [a, b] = [Buffer.from(given), Buffer.from(token)];
  return a.length === b.length && timingSafeEqual(a, b);
}
