// `gvnic ui` on a device that it opens itself.
import { recordTrace } from '../../../entries/trace.js';
import { Demo } from '../../../devtools/ui/demo/demo.js';
import { serveUi, type UiServer } from '../../../entries/ui.js';
import { serveFeed } from '../../../devtools/ui/serve.js';
import { openDevice, type DeviceFlags } from '../../shared/device.js';
import { onInterrupt } from '../../shared/signals.js';
import { printLifecycleEvents, traceOpenFailure } from '../../shared/observers.js';
import { print, printNote } from '../../shared/output.js';
import { pathOrStdout } from '../../shared/standard-streams.js';

export interface LiveFlags extends DeviceFlags {
  readonly port?: number;
  readonly controls?: boolean;
}

export function showDevice(flags: LiveFlags): Promise<void> {
  return flags.device === 'model' && flags.wire === undefined
    ? showDemo(flags)
    : showReceiver(flags);
}

export async function showUntilStopped(
  server: UiServer,
  beforeClosing?: () => Promise<void>,
): Promise<void> {
  const stopped = new Promise<void>((stop) => onInterrupt(stop));
  try {
    await print(server.url);
    await printNote('Open that in a browser. Ctrl-C stops.');
    await stopped;
    await beforeClosing?.();
  } finally {
    await server.close();
  }
}

async function showDemo(flags: LiveFlags): Promise<void> {
  const { machine, format, queues, mtu, poll, trace, verbose, port } = flags;
  if (verbose) printLifecycleEvents();
  const demo = await Demo.start({ machine, format, queues, mtu, poll }).catch((error: Error) =>
    traceOpenFailure(trace, error),
  );
  try {
    const server = await serveFeed(demo, port);
    const recording =
      trace === undefined ? undefined : recordTrace(demo.records$, pathOrStdout(trace));
    await showUntilStopped(server, () => demo.close());
    await recording?.close();
  } finally {
    await demo.close();
  }
}

/** Shows a device that only receives. It sends nothing, since other machines may share its wire. */
async function showReceiver(flags: LiveFlags): Promise<void> {
  const device = await openDevice(flags);
  const { nic, model } = device;
  try {
    // Errors are ignored here, so that the page can show a failed NIC until the user stops it.
    const discard = (): void => {};
    for (const queue of nic.rx) queue.bursts$.subscribe({ next: discard, error() {} });
    const { port, controls } = flags;
    await showUntilStopped(await serveUi(nic, { model, port, controls }), () => device.close());
  } finally {
    await device.close();
  }
}
