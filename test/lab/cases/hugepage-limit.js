// A cgroup's limit on hugepages, on a real kernel. Needs the NIC bound for a bus without an IOMMU.
import assert from 'node:assert/strict';
import { BUNDLES } from '../bundle.js';
import { NIC_ADDRESS } from '../guest.js';

const GVNIC = `node /run/gvnic/${BUNDLES}/gvnic.mjs`;
const INFO = `${GVNIC} info --device ${NIC_ADDRESS}`;
const ROOT = '/sys/fs/cgroup';
const POD = `${ROOT}/pod`;
const ENTER = `echo $$ >${POD}/app/cgroup.procs`;

/** Opens one queue pair, asks for four, and says how that ended. */
const GROW = `
  import { openNic } from '/run/gvnic/dist/entries/gvnic.js';
  const nic = await openNic('${NIC_ADDRESS}', { mtu: 1460 });
  const { code, message } = await nic.configure({ queues: 4 }).catch((error) => error);
  console.log(JSON.stringify({ code, message, state: nic.state, queues: nic.rx.length }));
  await nic.close();`;

export async function hugepageLimit({ guest, step }) {
  /** Status 1 also shows that no SIGBUS ended it. */
  async function refused(command, message) {
    const { status, output } = await guest.attempt(command);
    assert.equal(status, 1, output);
    assert.match(output, message);
    assert.doesNotMatch(output, /nr_hugepages|^\s+at /m);
    return output;
  }

  await step("a parent cgroup's limit on hugepages, and the doctor's advice", async () => {
    await guest.run(`mount -t cgroup2 none ${ROOT}; echo +hugetlb >${ROOT}/cgroup.subtree_control
      mkdir -p ${POD}/app; echo +hugetlb >${POD}/cgroup.subtree_control; echo 0 >${POD}/hugetlb.2MB.max`);
    const cause = /the cgroup \/pod limits hugepages to 0 MiB \(hugetlb.2MB.max\).*hugepages-2Mi/;
    await refused(`${ENTER}; ${INFO}`, cause);
    const advice = await refused(`${ENTER}; ${GVNIC} doctor`, cause);
    await guest.run(`sudo() { "$@"; }; ${advice.match(/(?<=\$ ).*/g).join('\n')}`);
    assert.equal(await guest.run(`cat ${POD}/hugetlb.2MB.max`), String(64 * 2 ** 20));
  });
  await step('a limit on reservations, from within a cgroup namespace', async () => {
    await refused(
      `echo 2M >${POD}/app/hugetlb.2MB.rsvd.max; ${ENTER}
      unshare -Cm sh -c 'umount ${ROOT}; mount -t cgroup2 none ${ROOT}; ${INFO}'`,
      /this container's cgroup limits hugepages to 2 MiB \(hugetlb.2MB.rsvd.max\), with 2 MiB in use/,
    );
    await guest.run(`echo max >${POD}/app/hugetlb.2MB.rsvd.max`);
  });
  await step('a limit that a running NIC reaches', async () => {
    const { message, ...outcome } = JSON.parse(
      await guest.run(`echo 12M >${POD}/hugetlb.2MB.max; ${ENTER}
        node --input-type=module <<'END'${GROW}\nEND`),
    );
    assert.deepEqual(outcome, { code: 'out-of-memory', state: 'running', queues: 1 });
    assert.match(message, /the cgroup \/pod limits hugepages to 12 MiB/);
    assert.equal(await guest.run(`cat ${POD}/hugetlb.2MB.current`), '0');
    await guest.run(`rmdir ${POD}/app ${POD}; umount ${ROOT}`);
  });
}
