import { buildArp, decode, filterPackets } from 'gvnic/packet';
import { from } from 'rxjs';
import { expect, test } from 'vitest';
import { ipFrame, numbered } from '../../support/frames.js';
import { record } from '../../support/rig.js';

const address = (last) => [0xfd, ...new Uint8Array(14), last];
const frames = [
  ipFrame({ destinationPort: 53 }),
  ipFrame({ protocol: 'tcp', sourcePort: 53, vlan: 4, source: [10, 0, 0, 9] }),
  ipFrame({ source: address(1), destination: address(2) }),
  buildArp({
    operation: 'request',
    from: { mac: '02:00:00:00:00:01', ip: '10.0.0.1' },
    to: { ip: '10.0.0.9' },
  }),
  numbered(1),
  new Uint8Array(3),
];

test.each([
  [{}, [0, 1, 2, 3, 4, 5]],
  [{ protocol: 'udp' }, [0, 2]],
  [{ port: 53 }, [0, 1]],
  [{ port: 53, protocol: 'tcp' }, [1]],
  [{ vlan: 4 }, [1]],
  [{ host: '10.0.0.9' }, [1, 3]],
  [{ host: 'FD00:0::2' }, [2]],
])('filterPackets(%j)', (wanted, indexes) => {
  const { values } = record(from(frames).pipe(filterPackets(wanted)));
  expect(values.map((frame) => frames.indexOf(frame))).toEqual(indexes);
});

test('decode adds headers, keeps the rest, and can pick one protocol', () => {
  const packets = frames.map((data, queue) => ({ data, queue }));
  expect(record(from(packets).pipe(decode('tcp'))).values).toMatchObject([
    { data: frames[1], queue: 1, headers: { tcp: { sourcePort: 53 } } },
  ]);
  expect(record(from(frames).pipe(decode())).values.map(({ data }) => data)).toEqual(frames);
});

test('a filter that could never match is refused', () => {
  expect(() => decode('UDP')).toThrow(/protocol must be one of/);
  expect(() => filterPackets({ host: 'example.com' })).toThrow(/host must be an IP address/);
  expect(() => filterPackets({ ports: 1 })).toThrow(/no option 'ports'/);
});
