// Describes the device's state, and says in words what it and each queue are waiting for.
import type { DeviceQueueSnapshot, DeviceSnapshot, DeviceState } from '../activity.js';
import type { DeviceContext } from '../device-context.js';
import type { Port } from '../port.js';
import type { QueueEngine } from '../queues/engine.js';
import { RxEngine } from '../queues/rx-engine.js';

const AWAITED: Record<DeviceState, string | undefined> = {
  reset: 'an admin queue',
  starting: 'nothing from the driver: it is starting its admin queue',
  ready: 'the command configureResources',
  configured: 'the commands that create queues',
  running: undefined,
  resetRequested: 'the driver to reset it',
  resetting: 'nothing from the driver: it has yet to confirm a reset',
  removed: 'nothing: it is unplugged',
};

export function snapshotOf(
  at: number,
  state: DeviceState,
  port: Port,
  { busMaster }: DeviceContext,
): DeviceSnapshot {
  const resources = port.firmware?.resources;
  const queues = (resources?.engines ?? []).map((engine): DeviceQueueSnapshot => {
    const { direction, id, block } = engine.setup;
    return {
      direction,
      id,
      ringSize: engine.rings[0]!.size,
      ...engine.progress,
      doorbells: engine.doorbells,
      noBufferDrops: engine instanceof RxEngine ? engine.noBufferDrops : 0,
      block: block.id,
      interrupt: block.state,
      interrupts: block.interrupts,
      isStopped: engine.isStopped,
      waitingFor: busMaster ? awaitedBy(engine, port) : 'bus mastering to be turned on',
    };
  });
  const [linkUp, format] = [port.hasLink, resources?.format];
  return { at, state, linkUp, format, waitingFor: AWAITED[state], queues };
}

function awaitedBy({ isStopped, progress, setup }: QueueEngine, port: Port): string {
  const { posted, heldBack } = progress;
  if (isStopped) return 'a reset, since a violation or a fault has stopped it';
  if (heldBack > 0 && setup.block.state !== 'armed')
    return 'its interrupt to be armed, before it shows the completions that it holds back';
  if (setup.direction === 'tx') return posted > 0 ? 'the wire to take a frame' : 'a TX doorbell';
  if (posted === 0) return 'a doorbell that posts buffers';
  return port.hasLink ? 'frames from the wire' : 'the link';
}
