// The guest's kernel driver on one side of the wire, and this namespace's stack on the other.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { TAP } from '../device.js';

export const HOST = { 4: '10.0.0.1', 6: 'fd00::1' };
export const GUEST = { 4: '10.0.0.2', 6: 'fd00::2' };
const BLOB = randomBytes(20 * 1000 * 1000);
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const BLOB_HASH = sha256(BLOB);

export function setUpHost({ host }) {
  host('ip', 'address', 'add', `${HOST[4]}/24`, 'dev', TAP);
  host('ip', 'address', 'add', `${HOST[6]}/64`, 'dev', TAP, 'nodad');
  host('ip', 'link', 'set', TAP, 'mtu', '1500');
}

export async function setMtu({ host, guest }, mtu) {
  host('ip', 'link', 'set', TAP, 'mtu', String(mtu));
  await guest.run(`ip link set eth0 mtu ${mtu}`);
}

/** `configure` is a command to run while the link is still down. */
export async function loadDriver({ guest }, configure = '') {
  await guest.run(`modprobe gve
    ${configure}
    echo 1 >/proc/sys/net/ipv6/conf/eth0/keep_addr_on_down
    ip link set eth0 mtu 1500 up
    ip address add ${GUEST[4]}/24 dev eth0
    ip address add ${GUEST[6]}/64 dev eth0 nodad`);
}

/** Waits up to 10 s for three replies. ping itself checks the bytes that come back. */
export async function ping({ guest }, version = 4, flags = '') {
  const output = await guest.run(
    `ping -${version} -n -c 3 -i 0.05 -w 10 ${flags} ${HOST[version]}`,
  );
  assert.doesNotMatch(output, /wrong data|DUP!|BAD CHECKSUM/);
}

async function withServer(onConnection, use) {
  const server = createServer(onConnection).listen(0);
  await once(server, 'listening');
  try {
    return await use(server.address().port);
  } finally {
    server.close();
  }
}

const endpoint = (version, port) =>
  `TCP${version}:${version === 6 ? `[${HOST[6]}]` : HOST[4]}:${port}`;

/** 20 MB to the guest, where it stays as the file `blob`. `midway` is called while it is in flight. */
export async function download({ guest }, version = 4, midway = () => {}) {
  const send = (socket) =>
    socket.write(BLOB.subarray(0, BLOB.length / 2), () => {
      midway();
      socket.end(BLOB.subarray(BLOB.length / 2));
    });
  const output = await withServer(send, (port) =>
    guest.run(`socat -b 262144 -u ${endpoint(version, port)} CREATE:blob; sha256sum blob`),
  );
  assert.equal(output.split(' ')[0], BLOB_HASH);
}

export async function upload({ guest }, version = 4, midway = () => {}) {
  const hash = createHash('sha256');
  const arrivals = [];
  const receive = (socket) => {
    arrivals.push(once(socket, 'end'));
    socket.on('data', (chunk) => {
      hash.update(chunk);
      if (socket.bytesRead >= BLOB.length / 2 && socket.bytesRead - chunk.length < BLOB.length / 2)
        midway();
    });
  };
  await withServer(receive, (port) =>
    guest.run(`socat -b 262144 -u OPEN:blob ${endpoint(version, port)}`),
  );
  await Promise.all(arrivals);
  assert.equal(hash.digest('hex'), BLOB_HASH);
}

export async function transfer(lab, version = 4) {
  await download(lab, version);
  await upload(lab, version);
}

/** `ethtool -S`, and the IP stack's own counters. */
export async function counters({ guest }) {
  const output = await guest.run(
    'ethtool -S eth0 | tr -d :; nstat -asz TcpInCsumErrors TcpOutSegs TcpInSegs UdpInCsumErrors IpInHdrErrors',
  );
  return Object.fromEntries(
    [...output.matchAll(/^\s*(\S+)\s+(\d+)/gm)].map(([, name, value]) => [name, Number(value)]),
  );
}

/** How much each counter grows during `act`. */
export async function growth(lab, act) {
  const before = await counters(lab);
  await act();
  const after = await counters(lab);
  return Object.fromEntries(
    Object.entries(after).map(([name, value]) => [name, value - before[name]]),
  );
}

/** Of a counter that each queue has. */
export const sumOf = (grown, name) =>
  Object.entries(grown).reduce(
    (sum, [key, value]) => sum + (key.startsWith(`${name}[`) ? value : 0),
    0,
  );

/** A wrong checksum would only cost a retransmission, so look for them on both sides. */
export async function assertNoChecksumErrors(lab) {
  const { TcpInCsumErrors, UdpInCsumErrors, IpInHdrErrors } = await counters(lab);
  const onHost = lab
    .host('nstat', '-asz', 'TcpInCsumErrors', 'UdpInCsumErrors', 'IpInHdrErrors')
    .match(/(?<=Errors\s+)\d+/g);
  assert.deepEqual(
    [TcpInCsumErrors, UdpInCsumErrors, IpInHdrErrors, ...onHost.map(Number)],
    [0, 0, 0, 0, 0, 0],
  );
}
