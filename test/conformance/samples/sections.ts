// What the samples of each section need. One that is not named here must run as it stands.

/** The names that a fragment takes from `context.js`. */
export const preambles: Record<string, string> = {
  'docs/captures.md#writing-from-a-pipeline': 'nic, take, writeCapture',
  'docs/compute-engine.md#steps': 'openNic',
  'docs/features.md#sending': 'nic, frame, headers, payload, megabytes',
  'docs/features.md#changing-settings': 'nic',
  'docs/features.md#filtering': 'nic',
  'docs/features.md#flow-rules': 'nic',
  'docs/host.md#on-its-own': 'nic',
  'docs/host.md#the-bridge': 'input as nic',
  'docs/metrics.md#metrics': 'nic',
  'docs/lifecycle.md#watching': 'nic, model',
  'docs/model.md#the-model': 'frame',
  'docs/model.md#wires': 'createModel',
  'docs/packets.md#packets': 'nic',
  'docs/packets.md#rewriting': 'input as nic, output',
  'docs/packets.md#flows': 'nic',
  'docs/packets.md#tunnels': 'nic, frame',
  'docs/packets.md#builders': 'nic, frame',
  'docs/packets.md#filters': 'nic, frame',
  'docs/packets.md#node-streams': 'input, output, transform',
  'docs/streams.md#receiving': 'nic, arps',
  'docs/streams.md#sending': 'nic, frame',
  'docs/streams.md#backpressure': 'input, output, filter, isWanted',
  'docs/streams.md#naming-the-sources': 'nic',
  'docs/streams.md#a-branch-that-may-lose-packets': 'nic',
  'docs/testing.md#virtual-time-alone': 'openNic, createModel, frame',
};

/** These open a real PCI device, so they are type-checked and never run. */
export const needDevice = ['docs/compute-engine.md#steps', 'docs/host.md#talking-on-the-network'];

/** These make a TAP, so they run in a network namespace of their own. */
export const needTap = ['docs/host.md#the-bridge'];
