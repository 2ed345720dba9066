// The kernel's own driver selftests, with Linux's gve on the model.
import assert from 'node:assert/strict';
import { expected } from '../selftests/expected.js';
import { surprises, unusedPatterns } from '../selftests/judge.js';
import { parseKtap } from '../selftests/ktap.js';
import { connectRemote, environment } from '../selftests/remote.js';
import { GUEST, loadDriver, ping } from './network.js';
import { prepareForXdp } from './xdp.js';

const FOLDER = '/lab/linux/tools/testing/selftests/drivers/net';
const QUEUES = 4;

/** Some tests leave their settings behind, so each suite gets the driver afresh. */
async function reloadDriver(lab, format, { plain }) {
  await lab.guest.run('rmmod gve');
  await loadDriver(
    lab,
    plain ? prepareForXdp(format, QUEUES) : `ethtool -L eth0 rx ${QUEUES} tx ${QUEUES}`,
  );
  await ping(lab, 6);
  // x86 moves an interrupt to the CPU that gve chose only once it has fired. So use every RX queue.
  await lab.guest.run(
    `ip netns exec remote bash -c 'for port in {9000..9063}; do echo >/dev/udp/${GUEST[4]}/$port; done'`,
  );
}

/** In the background, since a suite may take longer than one command is allowed to. */
async function runSuite({ guest }, { script, launcher = '', only = [], without = [] }) {
  const variables = Object.entries(environment).map((pair) => pair.join('='));
  const filters = [...without.map((name) => `-T '${name}'`), ...only.map((name) => `-t '${name}'`)];
  const pid = await guest.run(
    `${variables.join(' ')} python3 ${launcher} ${FOLDER}/${script} ${filters.join(' ')} &>ktap & echo $!`,
  );
  const wait = `timeout 60 tail --pid=${pid} -s 0.2 -f /dev/null`;
  while ((await guest.attempt(wait)).status !== 0);
  return parseKtap(await guest.run('cat ktap'));
}

function tally(results) {
  const count = (wanted) => results.filter(({ outcome }) => outcome === wanted).length;
  return `${count('pass')} passed, ${count('fail')} failed, ${count('skip')} skipped`;
}

/** With `whole`, the suites are all that there are, so every line of the list must find its test. */
export async function selftests(lab, format, suites, { whole = false } = {}) {
  await lab.step('connect the remote end', async () => {
    // Both make programs start sooner in an emulated guest.
    await lab.guest.run('sysctl -q kernel.randomize_va_space=0; echo 1 >/sys/kernel/rcu_expedited');
    // The kernel's GRO for PPPoE is in this module.
    await lab.guest.run('modprobe pppoe');
    await connectRemote(lab);
  });

  const results = [];
  for (const suite of suites) {
    await lab.step(suite.title ?? suite.script, async () => {
      await reloadDriver(lab, format, suite);
      results.push(...(await runSuite(lab, suite)));
    });
  }

  await lab.step(`against the list: ${tally(results)}`, () => {
    const listed = expected.filter((entry) => (entry.format ?? format) === format);
    const problems = [
      ...surprises(results, listed),
      ...(whole ? unusedPatterns(results, listed) : []),
    ];
    assert.ok(problems.length === 0, problems.join('\n\n'));
  });
}
