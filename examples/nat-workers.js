// What nat.js needs to run on several workers. Each worker has its own table of flows, and picks
// outside ports whose replies RSS brings back to it. So TCP and UDP never cross threads.
import { mapAsync } from 'gvnic';
import { rssQueue } from 'gvnic/packet';
import { startWorkers } from 'gvnic/workers';
import { Subject } from 'rxjs';

export async function start(nics, data) {
  const workers = await startWorkers(nics, import.meta.url, { data, restarts: Infinity });
  workers.failures$.subscribe(({ message }) => console.error(message));
  // ICMP has no ports, so it can reach any worker. Each is offered what another did not know.
  const offer = (frame) => workers.send(frame).catch(() => {});
  workers.values$.pipe(mapAsync(offer, { concurrency: 64 })).subscribe();
}

export default async function worker({ nics, data, messages$ }) {
  const [lan, wan] = nics;
  const isMine = (queue) => wan.rx.some(({ index }) => index === queue);
  function firstSuitable(nextEnd, { headers: { ip, tcp, udp } }) {
    const port = (tcp ?? udp)?.destinationPort;
    const queueOf = (end) =>
      port === undefined
        ? end.port % wan.info.queues // No two workers may give a ping the same identifier.
        : rssQueue({ from: { ip: ip.destination, port }, to: end }, wan.info);
    for (;;) {
      const end = nextEnd();
      if (isMine(queueOf(end))) return end;
    }
  }
  const unknown = new Subject();
  const onUnknown = ({ headers, data: frame }) => headers.icmp && unknown.next(frame);
  const { translate } = await import('./nat.js');
  const { comeBack } = await translate(nics, data, { firstSuitable, onUnknown });
  messages$.subscribe((frame) => comeBack(frame) && lan.send(frame).catch(() => {}));
  return unknown;
}
