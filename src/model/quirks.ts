// No specification says how a gVNIC behaves where Linux's driver does not depend on it. Each quirk
// makes the model take the other choice on one such point. Linux runs under all of them, but does
// not recover from a silent reset under `reset-echoes` or `reset-zeroes-counters`.

/**
 * The names that the model's `quirks` option takes. Each quirk is one way in which a real device
 * might differ from the model. docs/protocol.md describes them.
 */
export const quirks = [
  'reset-bit-on-request-only',
  'reset-bit-survives-start',
  'pfn-reads-zero',
  'slow-start',
  'admin-counter-survives-reset',
  'admin-stalls-on-reset-request',
  'reset-needs-bus-mastering',
  'reset-echoes',
  'reset-clears-msix',
  'reset-keeps-steering',
  'reset-loses-completions',
  'reset-zeroes-counters',
  'late-link',
  'gqi-starts-masked',
  'dqo-starts-armed',
  'refuses-optional-commands',
  'ignores-announced-mtu',
  'linux-values-only',
  'junk-in-unread-fields',
  'sum-skips-vlan-tags',
  'sums-bad-packets',
  'flags-zero-udp-checksum',
  'trusts-checksum-seed',
] as const;

/** One way in which a real device may differ from the model without Linux noticing. */
export type Quirk = (typeof quirks)[number];

export const quirkDelayMs = { 'slow-start': 300, 'reset-echoes': 2000, 'late-link': 200 } as const;

/** The value that the `junk-in-unread-fields` quirk writes, truncated to each field's width. */
export const JUNK = 0x5a5a5a5a;
