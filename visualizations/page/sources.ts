// The sources of trace records: the demo in this page, a live NIC on the server, or a saved trace.
import { TraceParser } from '../../src/devtools/trace/parser.js';
import { TraceThinner } from '../../src/devtools/trace/thinner.js';
import type { UiCommand, Control } from '../../src/devtools/ui/controls.js';
import { Demo } from '../../src/devtools/ui/demo/demo.js';
import type { PageSource } from '../../src/devtools/ui/page-file.js';
import type { TraceBuffer } from './trace-buffer.js';

export interface RecordSource {
  readonly label: string;
  readonly live: boolean;
  /** Appends records to `trace` until they end. Resolves with a description of any problem. */
  play(trace: TraceBuffer): Promise<string | undefined>;
  /** Carries out `command`, if there is one, and resolves with the controls' current values. */
  control?(command?: UiCommand): Promise<readonly Control[]>;
}

export function sourceOf(source: PageSource): RecordSource {
  switch (source.from) {
    case 'browser':
      return inBrowser();
    case 'live':
      return fromServer();
    case 'served':
      return fromTrace(source.name, async () => (await fetchFromServer('records')).body!);
    case 'embedded':
      return fromTrace(source.name, async () => new Blob([source.trace]).stream());
  }
}

/**
 * Opens a file that the user chose, and thins it if it is long. Served and embedded traces are not
 * thinned here, because the CLI has already done so if the user wanted it.
 */
export function fromFile(file: File, onProgress: (share: number) => void): RecordSource {
  return fromTrace(file.name, async () => {
    const thinner = new TraceThinner(file.name);
    const reader = file.stream().getReader();
    let bytes = 0;
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      thinner.push(piece.value);
      onProgress((bytes += piece.value.length) / file.size);
    }
    return new Blob(thinner.end() as BlobPart[]).stream();
  });
}

function inBrowser(): RecordSource {
  const started = Demo.start();
  return {
    label: 'Live: driver and model run in this page',
    live: true,
    async play(trace) {
      const demo = await started;
      await demo.records$.forEach((record) => trace.append([record]));
      return undefined;
    },
    async control(command) {
      const demo = await started;
      if (command) demo.command(command);
      return demo.controls;
    },
  };
}

function fromServer(): RecordSource {
  return {
    label: 'Live',
    live: true,
    async play(trace) {
      const lost =
        'The program has stopped, or the connection to it is lost. This is what came before.';
      const response = await fetchFromServer('records');
      return read(response.body!, 'The stream', trace).then(
        (problem) => problem && lost,
        () => lost,
      );
    },
    async control(command) {
      const request = command && { method: 'POST', body: JSON.stringify(command) };
      return (await fetchFromServer('controls', request)).json() as Promise<Control[]>;
    },
  };
}

function fromTrace(name: string, open: () => Promise<ReadableStream<Uint8Array>>): RecordSource {
  return {
    label: `Trace: ${name}`,
    live: false,
    play: async (trace) => read(await open(), name, trace),
  };
}

async function read(
  stream: ReadableStream<Uint8Array>,
  name: string,
  trace: TraceBuffer,
): Promise<string | undefined> {
  const parser = new TraceParser(name);
  const reader = stream.getReader();
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    trace.append(parser.push(piece.value));
  }
  const { records, problem } = parser.end();
  trace.append(records);
  return problem;
}

/** Fetches from the page's server. The page's query string is passed on, as it holds the token. */
async function fetchFromServer(path: string, request?: RequestInit): Promise<Response> {
  const response = await fetch(`${path}${location.search}`, request).catch(() => {
    throw new Error('The program that served this page does not answer. Start it again.');
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}
