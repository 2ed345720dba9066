// Gives the device's records to --trace, --verbose, --ui and the answers of --control.
import { shareReplay, type Observable } from 'rxjs';
import type { ModelServer } from '../../../entries/model.js';
import {
  observeDevice,
  recordTrace,
  type Recording,
  type TraceRecord,
} from '../../../entries/trace.js';
import type { UiServer } from '../../../entries/ui.js';
import { pathOrStdout } from '../../shared/standard-streams.js';
import { printActivity, printFaults } from './log.js';

export interface ObserverFlags {
  readonly control?: boolean | undefined;
  readonly trace?: string | undefined;
  readonly verbose?: boolean | undefined;
  readonly ui?: boolean | undefined;
  readonly port?: number | undefined;
}

/** The page's server takes a moment to start, and is then given the records that it missed. */
const REPLAYED_RECORDS = 1000;

export class DeviceObservers {
  readonly #server: ModelServer;
  readonly #flags: ObserverFlags;
  readonly #records$: Observable<TraceRecord>;
  #recording: Recording | undefined;
  #page: UiServer | undefined;

  constructor(server: ModelServer, flags: ObserverFlags) {
    this.#server = server;
    this.#flags = flags;
    this.#records$ = observeDevice(server).pipe(shareReplay(flags.ui ? REPLAYED_RECORDS : 1));
  }

  /** Without any of the flags nothing subscribes, and the model reports nothing. */
  start(): void {
    const { control, trace, verbose, ui } = this.#flags;
    if (trace !== undefined) this.#recording = recordTrace(this.#records$, pathOrStdout(trace));
    if (verbose) printActivity(this.#records$);
    if (control || verbose || ui) printFaults(this.#records$);
  }

  /** Resolves with the page's URL, if --ui was given. */
  async servePage(): Promise<string | undefined> {
    if (!this.#flags.ui) return undefined;
    const [{ serveFeed }, { deviceFeed }] = await Promise.all([
      import('../../../devtools/ui/serve.js'),
      import('../../../devtools/ui/device-feed.js'),
    ]);
    this.#page = await serveFeed(deviceFeed(this.#server, this.#records$), this.#flags.port);
    return this.#page.url;
  }

  /** Call this after the server has closed. It rejects if the trace could not be written. */
  async close(): Promise<void> {
    await this.#page?.close();
    await this.#recording?.close();
  }
}
