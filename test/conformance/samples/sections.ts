// What the samples of each section need. One that is not named here must run as it stands.

/** The names that a fragment takes from `context.js`. */
export const preambles: Record<string, string> = {
  'docs/backpressure.md#naming-the-sources': 'nic',
  'docs/backpressure.md#a-branch-that-may-lose-packets': 'nic',
  'docs/captures.md#writing-from-a-pipeline': 'nic, take, writeCapture',
  'docs/compute-engine.md#steps': 'openNic',
  'docs/features.md#sending': 'nic, frame, headers, payload, megabytes',
  'docs/features.md#changing-settings': 'nic',
  'docs/features.md#filtering': 'nic',
  'docs/features.md#flow-rules': 'nic',
  'docs/forwarding.md#forwarding-in-bursts': 'nic',
  'docs/model.md#the-model': 'frame',
  'docs/model.md#wires': 'createModel',
  'docs/packets.md#flows': 'nic',
  'docs/packets.md#tunnels': 'nic, frame',
  'docs/packets.md#builders': 'nic, frame',
  'docs/packets.md#filters': 'nic, frame',
  'docs/serving-udp.md#a-host-on-its-own': 'nic',
  'docs/streams.md#bursts': 'nic, arps, frame',
  'docs/streams.md#node-streams': 'input, output, transform',
  'docs/testing.md#virtual-time-alone': 'openNic, createModel, frame',
};

/** These open a real PCI device, so they are type-checked and never run. */
export const needDevice = ['docs/compute-engine.md#steps'];

/**
 * These make a TAP, so they run in a network namespace of their own. Each runs until it is stopped,
 * and the shell commands after it are its client.
 */
export const servers = [
  {
    section: 'docs/serving-udp.md#serve-udp-beside-the-kernel',
    command: 'shout.js tap:far0',
    prints: /1 packets transmitted, 1 received[^]*HELLO/,
  },
  {
    section: 'docs/bridge.md#give-the-nic-to-the-kernel',
    command: 'bridge.js tap:far0',
    prints: /1 packets transmitted, 1 received/,
  },
];
