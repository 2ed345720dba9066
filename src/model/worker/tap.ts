// A TAP, as the wire of a model on its own thread.
import { Tap } from '../../platform/os/tap.js';
import { plugTap } from '../tap-wire.js';
import type { Wire, WirePort } from '../wire.js';

export default function wire(port: WirePort, { name, mtu }: { name: string; mtu: number }): Wire {
  return plugTap(port, new Tap(name, mtu));
}
