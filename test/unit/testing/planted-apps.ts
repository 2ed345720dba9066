// Apps with one bug each, of the kinds that people write.
import { burstsOf, mapAsync } from 'gvnic';
import { openHost } from 'gvnic/host';
import { headersOf } from 'gvnic/packet';
import {
  bufferTime,
  catchError,
  EMPTY,
  filter,
  interval,
  map,
  mergeMap,
  retry,
  shareReplay,
  switchMap,
  takeUntil,
  timeout,
  timer,
  withLatestFrom,
} from 'rxjs';

const forward = { should: { forward: true } };
export const serialOf = ({ data }) => Buffer.from(headersOf(data).udp.payload).readUint32BE();
const resetting = (nic) => nic.state$.pipe(filter((state) => state === 'resetting'));
const choke = (packet) => (serialOf(packet) === 150 ? packet.missing.field : packet);

export const planted = {
  'ends at a reset': {
    app: ({ nic }) => nic.packets$.pipe(takeUntil(resetting(nic))),
    says: /not alive after reset 1 of nic \(device-requested\): its subscription to nic.packets\$ \(.*planted-apps.ts.*\) ended at 0 ms, while the NIC was resetting/,
  },
  'leaks a retain()': {
    app: ({ nic }) =>
      burstsOf(nic).subscribe((burst) => {
        const release = burst.retain();
        if (burst.length(0) < 100) return;
        release();
      }),
    says: /never released \d+ bursts? from retain\(\) \(.*planted-apps.ts/,
  },
  'has an operator that throws': {
    app: ({ nic }) => void nic.packets$.pipe(map(choke)).subscribe(),
    says: /nothing handled TypeError: Cannot read .*planted-apps.ts/,
  },
  'swallows that error': {
    app: ({ nic }) =>
      nic.packets$.pipe(
        map(choke),
        catchError(() => EMPTY),
      ),
    says: /not alive .* ended at 0 ms, on TypeError: Cannot read .*planted-apps.ts/,
  },
  'retries, and so loses the packet': {
    ...forward,
    app: ({ nic }) => nic.sendAll(nic.packets$.pipe(map(choke), retry())),
    says: /never sent 1 packet that it should have. The first, at 0 ms: 10.0.0.1:\d+ > 10.0.0.2:9 UDP[^]*retried after TypeError/,
  },
  'subscribes again after each reset': {
    ...forward,
    app: ({ nic }) =>
      nic.sendAll(
        nic.state$.pipe(
          filter((state) => state === 'running'),
          mergeMap(() => nic.packets$),
        ),
      ),
    says: /sent \d+ packets twice[^]*subscribed 2 times to nic.packets\$/,
  },
  'sends an unconfirmed frame again': {
    ...forward,
    faults: [{ type: 'hold-tx-completion' }, { type: 'request-reset', afterPackets: 450 }],
    model: { format: 'dqo-rda' },
    app: ({ nic }) =>
      nic.packets$.subscribe(async (packet) => {
        while ((await nic.send(packet)).status === 'unconfirmed');
      }),
    says: /sent 1 packet twice/,
  },
  'reorders through mergeMap': {
    ...forward,
    app: ({ nic }) =>
      nic.sendAll(
        nic.packets$.pipe(
          mergeMap((packet) => timer(serialOf(packet) % 7).pipe(map(() => packet))),
        ),
      ),
    says: /sent \d+ packets after later ones of the same flow/,
  },
  'loses packets in switchMap': {
    should: { handle: true },
    app: ({ nic, sleep }) => nic.packets$.pipe(switchMap((packet) => sleep(1).then(() => packet))),
    says: /never handled \d+ packets that it should have/,
  },
  'ignores a lack of credit': {
    ...forward,
    faults: [{ type: 'stall-wire' }],
    model: { ringSize: 64 },
    app: ({ nic }) =>
      burstsOf(nic).subscribe((received) =>
        nic.tx[0].sendBurst((burst) => {
          for (let index = 0; index < received.count; index++) burst.forward(received, index);
        }),
      ),
    says: /never sent \d+ packets that it should have/,
  },
  'edits a packet after forwarding it': {
    ...forward,
    model: { format: 'dqo-rda' },
    app: ({ nic }) =>
      burstsOf(nic).subscribe((received) =>
        nic.tx[0].sendBurst((burst) => {
          for (let index = 0; index < received.count; index++) {
            burst.forward(received, index);
            received.bytes(index)[received.offset(index)] = 0x06;
          }
        }),
      ),
    says: /edited \d+ packets after forward\(\)/,
  },
  'uses a burst after its callback': {
    app: ({ nic, sleep }) =>
      burstsOf(nic).subscribe(async (burst) => {
        await sleep(1);
        burst.packet(0);
      }),
    says: /nothing handled GvnicError: This burst has gone back to the device.*planted-apps.ts/,
  },
  'reads only the first queue': {
    nic: { queues: 2 },
    app: ({ nic }) => nic.rx[0].packets$,
    says: /not subscribed to nic.rx\[1\][^]*packets of nic never reached it/,
  },
  'waits for a promise that a reset strands': {
    app: ({ nic }) => {
      const lookUp = () => (nic.stats().resets > 0 ? new Promise(() => {}) : undefined);
      return nic.packets$.pipe(mapAsync(lookUp, { name: 'lookUp' }));
    },
    says: /stuck: lookUp holds nic.rx\[0\] back, and has \d+ values waiting, after 30000 ms without progress/,
  },
  'times out during a slow reset': {
    faults: [
      { type: 'slow-reset', ms: 6000 },
      { type: 'request-reset', afterPackets: 100 },
    ],
    model: { ringSize: 64 },
    app: ({ nic }) => nic.packets$.pipe(timeout(5000)),
    says: /it failed with TimeoutError/,
  },
  'stays subscribed through shareReplay': {
    app: ({ nic }) => nic.packets$.pipe(shareReplay(1)),
    says: /after it was stopped, it still had 1 subscription to nic.packets\$/,
  },
  'returns a stream, and leaves its host open': {
    app: async ({ nic }) => (await openHost(nic, { address: '10.0.0.2/24' })).udp(7).datagrams$,
    says: /still had 1 subscription[^]*it left a host open/,
  },
  'leaves a timer running': {
    app: ({ nic }) => {
      interval(1000).pipe(withLatestFrom(nic.link$)).subscribe();
      nic.packets$.subscribe();
    },
    says: /1 timer \(.*planted-apps.ts.*\) still ran after the NIC had closed/,
  },
  'closes its NIC at a reset': {
    ...forward,
    app: ({ nic }) => {
      resetting(nic).subscribe(() => nic.close());
      return nic.sendAll(nic.packets$);
    },
    says: /it closed nic \(.*planted-apps.ts.*\) at 0 ms, before it was stopped/,
  },
  'throws only when a window closes': {
    app: ({ nic }) =>
      nic.packets$.pipe(
        bufferTime(5000),
        map((window) => window.map(choke)),
      ),
    says: /it failed with TypeError: Cannot read .*planted-apps.ts/,
  },
  'ignores that its output has a lower MTU': {
    output: { nic: { mtu: 68 } },
    should: { forward: (frame) => Buffer.concat([frame, frame]) },
    app: ({ nic, output }) =>
      nic.packets$.subscribe(({ data }) => output.send([data, data]).catch(() => {})),
    says: /never sent, on output, 300 packets that it should have/,
  },
  'never finishes stopping': {
    app: ({ nic }) => {
      const subscription = nic.packets$.subscribe();
      return () => new Promise(() => subscription.unsubscribe());
    },
    says: /its promise did not settle/,
  },
  'copies what it answers to its output': {
    output: true,
    should: { answer: true },
    app: ({ nic, output }) =>
      Promise.all([nic.sendAll(nic.packets$), output.sendAll(nic.packets$)]),
    says: /sent, on output, 300 packets that it should not have/,
  },
  'takes its signal, and ignores it': {
    app: ({ nic, signal: _signal }) => void nic.packets$.subscribe(),
    says: /still had 1 subscription.*\n.*it took signal from its stage/,
  },
  'sheds load without saying so': {
    app: ({ nic, sleep }) =>
      nic.packets$.pipe(
        mapAsync(() => sleep(1), { hold: false, limit: 8, overflow: 'drop-oldest' }),
      ),
    says: /overflow policy dropped \d+ packets. If it may, set should.drop/,
  },
};
