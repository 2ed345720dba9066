// The `udp` case on a host that shares its NIC with the kernel, against one on its own.
import { onEarlier } from '../support/cannot-run.js';
import { contest } from '../support/contest.js';
import { startContestant } from '../support/contestants.js';

const PAIRS = 9;

export default async function udpShared({ earlier, ...device }) {
  const subject = { case: 'udp', ...device };
  const startEarlier = () =>
    startContestant('measures/rate', { ...subject, tap: 'gv1' }, earlier.bench);
  const peer = earlier
    ? await onEarlier(earlier, startEarlier)()
    : await startContestant('measures/rate', subject);
  const shared = await startContestant('measures/rate', { ...subject, tap: 'gv0' });
  const result = await contest(shared.sample, peer.sample, PAIRS);
  await Promise.all([shared.close(), peer.close()]);
  return { ...result, remark: 'The same datagrams, on the same cores' };
}
