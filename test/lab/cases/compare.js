// Linux's bring-up, recovery and removal, access by access, against ours on the same device.
import assert from 'node:assert/strict';
import { openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { VirtualClock } from 'gvnic/testing';
import { accepted } from '../compare/accepted.js';
import { differences } from '../compare/diff.js';
import { record } from '../compare/recorder.js';

async function ofLinux(lab) {
  const { guest, device } = lab;
  const linkCameUp = (times) =>
    guest.run(
      `timeout 20 bash -c 'until [ $(dmesg | grep -c "link is up") = ${times} ]; do sleep 0.1; done'`,
    );
  const phases = {};
  const phase = async (name, act) => {
    const from = device.recorded().length;
    await act();
    phases[name] = device.recorded().slice(from);
  };
  // With no IPv6, Linux sends nothing by itself.
  await guest.run('echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6');
  await phase('bring-up', async () => {
    await guest.run('modprobe gve; ip link set eth0 up');
    await linkCameUp(1);
  });
  await phase('recovery', async () => {
    device.fault({ type: 'request-reset' });
    lab.askedResets++;
    await linkCameUp(2);
  });
  await phase('removal', () => guest.run('rmmod gve'));
  return phases;
}

async function ofOurs(options) {
  const clock = new VirtualClock();
  const model = createModel({ ...options, clock });
  const phases = {};
  let entries;
  record((entry) => entries.push(entry));
  entries = phases['bring-up'] = [];
  const timestamps = options.format.startsWith('dqo');
  const nic = await clock.until(openNic(model, { clock, queues: options.queues, timestamps }));
  await clock.advance();
  entries = phases.recovery = [];
  model.fault({ type: 'request-reset' });
  await clock.advance();
  entries = phases.removal = [];
  await clock.until(nic.close());
  return phases;
}

/** `options` are those that the guest's device was served with. */
export async function compareWithLinux(lab, options) {
  const linux = await lab.step("Linux's accesses", () => ofLinux(lab));
  const ours = await lab.step('our accesses', () => ofOurs(options));
  await lab.step('each difference has its reason', () => {
    const found = Object.keys(linux).flatMap((phase) =>
      differences(linux[phase], ours[phase]).map((text) => `${phase}, ${text}`),
    );
    const listed = accepted.filter(({ on }) => on?.(options) ?? true).map(({ what }) => what);
    assert.deepEqual(
      {
        unlisted: found.filter((text) => !listed.some((pattern) => pattern.test(text))),
        outdated: listed.filter((pattern) => !found.some((text) => pattern.test(text))),
      },
      { unlisted: [], outdated: [] },
    );
  });
}
