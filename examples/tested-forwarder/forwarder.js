// The app under test. It forwards DNS from one NIC to a next hop on another, and nothing else.
import { filterPackets } from 'gvnic/packet';
import { map } from 'rxjs';

export const NEXT_HOP = Uint8Array.of(0x02, 0, 0, 0, 0, 0x99);

/** Resolves when the input closes or `signal` aborts, and rejects if a NIC fails. */
export function forwardDns(input, output, signal) {
  const dns$ = input.packets$.pipe(
    filterPackets({ protocol: 'udp', port: 53 }),
    map(({ data }) => [NEXT_HOP, data.subarray(NEXT_HOP.length)]),
  );
  return output.sendAll(dns$, { name: 'forwardDns', signal });
}
