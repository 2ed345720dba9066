// The selftests' remote end: a virtio NIC in a namespace of the same guest, bridged to the model.
import { TAP } from '../device.js';
import { GUEST, HOST, loadDriver, ping } from '../cases/network.js';

const REMOTE_TAP = 'remote0';

/** For QEMU. Its TSO leaves segmenting to the host, without which iperf3 is too slow for the tests. */
export const remoteNic = [
  '-netdev',
  `tap,id=remote,ifname=${REMOTE_TAP},script=no,downscript=no`,
  '-device',
  'virtio-net-pci,netdev=remote,addr=6,romfile=',
];

/** See the selftests' drivers/net/README.rst. */
export const environment = {
  NETIF: 'eth0',
  LOCAL_V4: GUEST[4],
  LOCAL_V6: GUEST[6],
  REMOTE_V4: HOST[4],
  REMOTE_V6: HOST[6],
  REMOTE_TYPE: 'netns',
  REMOTE_ARGS: 'remote',
};

export async function connectRemote(lab) {
  const { host, guest } = lab;
  // A bridge that filters would drop the malformed frames that some tests send.
  host('sysctl', '-qe', ...['ip', 'ip6'].map((to) => `net.bridge.bridge-nf-call-${to}tables=0`));
  host('sysctl', '-q', 'net.ipv6.conf.all.disable_ipv6=1');
  host('ip', 'link', 'add', 'bridge0', 'up', 'type', 'bridge', 'mcast_snooping', '0');
  for (const tap of [TAP, REMOTE_TAP])
    host('ip', 'link', 'set', tap, 'mtu', '9000', 'master', 'bridge0', 'up');

  await loadDriver(lab);
  await guest.run(`modprobe virtio_net
    ip netns add remote
    ip link set eth1 netns remote
    ip -n remote -batch - <<<'link set lo up
      link set eth1 up
      address add ${HOST[4]}/24 dev eth1
      address add ${HOST[6]}/64 dev eth1 nodad'`);
  // gro.c gives its frames one time to leave at, and this queue holds them until then.
  await guest.run('tc -n remote qdisc replace dev eth1 root fq');
  await ping(lab, 4);
  await ping(lab, 6);
}
