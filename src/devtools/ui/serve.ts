// The HTTP routes that serve the page, its trace records and its controls.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { endWith, ignoreElements, merge, Subject, takeUntil } from 'rxjs';
import * as v from 'valibot';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { checkChoice, checkKeys } from '../../util/checks.js';
import { disposable } from '../../util/disposable.js';
import { GvnicError } from '../../util/errors.js';
import type { Model } from '../../model/model.js';
import { checkNic, type Nic } from '../../nic/nic.js';
import { observe } from '../trace/observe.js';
import type { TraceRecord } from '../trace/records.js';
import { TraceBroadcaster } from './broadcast.js';
import { nicControls, runUiCommand, type UiCommand, type UiFeed } from './controls.js';
import { FaultMenu } from './fault-menu.js';
import { pageFor, type PageSource } from './page-file.js';
import { listen, type Routes, type UiServer } from './server.js';

/** Options for `serveUi`. */
export interface UiOptions {
  /** The TCP port to listen on at 127.0.0.1, from 0 to 65,535. Default: 0, for any free port. */
  readonly port?: number | undefined;
  /**
   * The model that the NIC was opened on. With it, the page has controls for the link and for
   * faults, and shows exact drop counts. Default: none.
   */
  readonly model?: Pick<Model, 'fault' | 'stats'> | undefined;
  /**
   * Whether the page may reset the NIC, and with `model`, change the link and inject faults.
   * Default: true if `nic.info.bus` is `model`, and otherwise false.
   */
  readonly controls?: boolean | undefined;
}

const MAX_COMMAND_BYTES = 1024;

/**
 * Serves a web page that shows a NIC's states, rings and counters live. Resolves with the server
 * once it listens on 127.0.0.1. The server closes when the NIC does.
 *
 * Rejects with `io` if it cannot listen on the port, and `closed` if the NIC is closed.
 *
 * @example
 * console.log((await serveUi(nic)).url);
 */
export async function serveUi(nic: Nic, options: UiOptions = {}): Promise<UiServer> {
  checkKeys('serveUi', options, ['port', 'model', 'controls']);
  if (checkNic('serveUi', nic).state === 'closed')
    throw new GvnicError('closed', 'The NIC is closed. To see what it did, use recordTrace.');
  const { port, model, controls: hasControls = nic.info.bus === 'model' } = options;
  checkChoice('controls', hasControls, [true, false]);
  const faults = model && new FaultMenu(() => model);
  const controls = hasControls ? nicControls(nic, model, faults) : [];
  const observed$ = observe(nic, { model });
  const notes$ = new Subject<TraceRecord>();
  const closed$ = nic.state$.pipe(ignoreElements(), endWith(undefined));
  const feed: UiFeed = {
    records$: merge(faults?.withOutcomes(observed$) ?? observed$, notes$.pipe(takeUntil(closed$))),
    controls,
    command(command) {
      const { at } = nic.snapshot();
      runUiCommand(controls, command, (text) => notes$.next({ type: 'note', at, text }));
    },
  };
  return serveFeed(feed, port);
}

export async function serveFeed(feed: UiFeed, port?: number): Promise<UiServer> {
  const broadcast = new TraceBroadcaster();
  const listControls = (response: ServerResponse): void => {
    response.setHeader('Content-Type', 'application/json').end(JSON.stringify(feed.controls));
  };
  const routes: Routes = {
    'GET /records': (_, response) => broadcast.join(response),
    'GET /controls': (_, response) => listControls(response),
    async 'POST /controls'(request, response) {
      feed.command(await readCommand(request));
      listControls(response);
    },
  };
  const server = await servePage({ from: 'live' }, routes, port);
  const subscription = feed.records$.subscribe((record) => broadcast.push(record));
  subscription.add(() => {
    broadcast.end();
    void server.close();
  });
  return disposable<Omit<UiServer, keyof AsyncDisposable>>({
    url: server.url,
    close() {
      subscription.unsubscribe();
      return server.close();
    },
  });
}

export function serveTrace(
  name: string,
  pieces: readonly Uint8Array[],
  port?: number,
): Promise<UiServer> {
  const routes: Routes = {
    'GET /records': (_, response) => pipeline(Readable.from(pieces), response),
  };
  return servePage({ from: 'served', name }, routes, port);
}

async function servePage(source: PageSource, routes: Routes, port?: number): Promise<UiServer> {
  const page = await pageFor(source);
  const sendPage: Routes[string] = (_, response) =>
    void response.setHeader('Content-Type', 'text/html; charset=utf-8').end(page);
  return listen({ 'GET /': sendPage, ...routes }, port);
}

async function readCommand(request: IncomingMessage): Promise<UiCommand> {
  let text = '';
  for await (const piece of request.setEncoding('utf8')) {
    if (text.length <= MAX_COMMAND_BYTES) text += piece as string;
  }
  const command: unknown = text.length > MAX_COMMAND_BYTES ? undefined : JSON.parse(text);
  if (v.is(v.object({ id: v.string() }), command)) return command;
  throw new GvnicError('invalid-option', 'A command is a small JSON object with an id.');
}
