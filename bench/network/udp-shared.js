// The `udp` case on a host that shares its NIC with the kernel, against one on its own.
import { contest, startContestant } from '../support/contest.js';

export default async function udpShared(subject) {
  const own = await startContestant('measures/rate', { case: 'udp', ...subject });
  const shared = await startContestant('measures/rate', { case: 'udp', tap: 'gv0', ...subject });
  const result = await contest(shared.sample, own.sample);
  await Promise.all([shared.close(), own.close()]);
  return { ...result, remark: 'The same datagrams, on the same cores' };
}
