import { setTimeout as sleep } from 'node:timers/promises';
import { openRig } from '../support/rig.js';

const IDLE_MS = 5000;

/** Of the whole process, the model's thread included, as a share of one core. */
export default async function idle() {
  const rig = await openRig({ queues: 4 }, { echoes: true });
  rig.nic.packets$.subscribe();
  await sleep(1000);
  const before = process.cpuUsage();
  await sleep(IDLE_MS);
  const { user, system } = process.cpuUsage(before);
  await rig.close();
  return { share: (user + system) / (1000 * IDLE_MS) };
}
