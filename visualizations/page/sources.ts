// The ways in: the demo in this page, a NIC behind the page's server, or a trace.
import { TraceParser } from '../../src/devtools/trace/parser.js';
import { TraceThinner } from '../../src/devtools/trace/thinner.js';
import type { UiCommand, Control } from '../../src/devtools/ui/controls.js';
import { Demo } from '../../src/devtools/ui/demo/demo.js';
import type { PageSource } from '../../src/devtools/ui/page-file.js';
import type { Tape } from './trace-buffer.js';

export interface RecordSource {
  readonly label: string;
  readonly live: boolean;
  /** Fills the tape until there is no more. Resolves with what was wrong, if anything. */
  play(tape: Tape, signal: AbortSignal): Promise<string | undefined>;
  /** Carries out a command, if given one, and resolves with the controls as they are then. */
  control?(command?: UiCommand): Promise<readonly Control[]>;
}

export function sourceOf(source: PageSource): RecordSource {
  switch (source.from) {
    case 'browser':
      return inBrowser();
    case 'live':
      return fromServer();
    case 'served':
      return fromTrace(source.name, async () => (await ask('records')).body!);
    case 'embedded':
      return fromTrace(source.name, async () => new Blob([source.trace]).stream());
  }
}

/** A long one is thinned. What a server sends or a page holds has been already, if that was wanted. */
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
    async play(tape, signal) {
      const demo = await started;
      signal.addEventListener('abort', () => void demo.close());
      await demo.records$.forEach((record) => tape.append([record]));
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
    async play(tape, signal) {
      const lost =
        'The program has stopped, or the connection to it is lost. This is what came before.';
      const response = await ask('records', { signal });
      return read(response.body!, 'The stream', tape).then(
        (problem) => problem && lost,
        () => lost,
      );
    },
    async control(command) {
      const request = command && { method: 'POST', body: JSON.stringify(command) };
      return (await ask('controls', request)).json() as Promise<Control[]>;
    },
  };
}

function fromTrace(name: string, open: () => Promise<ReadableStream<Uint8Array>>): RecordSource {
  return {
    label: `Trace: ${name}`,
    live: false,
    play: async (tape) => read(await open(), name, tape),
  };
}

async function read(
  stream: ReadableStream<Uint8Array>,
  name: string,
  tape: Tape,
): Promise<string | undefined> {
  const parser = new TraceParser(name);
  const reader = stream.getReader();
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    tape.append(parser.push(piece.value));
  }
  const { records, problem } = parser.end();
  tape.append(records);
  return problem;
}

/** The token goes along in the query. */
async function ask(path: string, request?: RequestInit): Promise<Response> {
  const response = await fetch(`${path}${location.search}`, request).catch(() => {
    throw new Error('The program that served this page does not answer. Start it again.');
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}
