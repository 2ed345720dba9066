// What the random pipelines are built from.
import { fromIterable, iterate, mapAsync } from 'gvnic';
import { toReadable } from 'gvnic/node-streams';
import * as rx from 'rxjs';
import { numberOf, RATE } from './world.js';

/** What waits in one of our consumers, and what a source that it only suspects may add. */
export const WAITING = 2 * 256 + 8;
const FLOWS = 2;

const monitored = (source, first) => {
  const shared$ = source.pipe(rx.share());
  const monitor$ = shared$.pipe(rx.ignoreElements());
  return first ? rx.merge(monitor$, shared$) : rx.merge(shared$, monitor$);
};

/** Ways to subscribe to the NIC. */
export const sources = {
  packets$: ({ nic }) => nic.packets$,
  'from(nic)': ({ nic }) => rx.from(nic),
  'each queue': ({ nic }) => rx.merge(...nic.rx.map((queue) => rx.from(queue))),
  defer: ({ nic }) => rx.defer(() => nic.packets$),
  subscribeOn: ({ nic, scheduler }) => nic.packets$.pipe(rx.subscribeOn(scheduler)),
  concat: ({ nic, scheduler }) =>
    rx.concat(rx.timer(1, scheduler).pipe(rx.ignoreElements()), nic.packets$),
  'switchMap on the link': ({ nic }) =>
    nic.link$.pipe(rx.switchMap((up) => (up ? nic.packets$ : rx.EMPTY))),
  'switchMap on the state': ({ nic }) => nic.state$.pipe(rx.switchMap(() => nic.packets$)),
  repeat: ({ nic }) => nic.packets$.pipe(rx.take(7), rx.repeat({ count: 1e5 }), untilClosed(nic)),
  retry: ({ nic }) =>
    rx
      .concat(
        nic.packets$.pipe(rx.take(50)),
        rx.throwError(() => new Error('again')),
      )
      .pipe(rx.retry(), untilClosed(nic)),
  catchError: ({ nic, scheduler }) =>
    rx.NEVER.pipe(
      rx.timeout({ first: 1, scheduler }),
      rx.catchError(() => nic.packets$),
    ),
  'share, after a monitor': ({ nic }) => {
    const shared$ = nic.packets$.pipe(rx.share());
    shared$.subscribe();
    return shared$;
  },
  connectable: ({ nic }) => {
    const published$ = rx.connectable(nic.packets$);
    published$.connect();
    return published$;
  },
};

const never = rx.filter(() => false);
const untilClosed = (nic) => rx.takeUntil(nic.state$.pipe(rx.filter((s) => s === 'closing')));

/** Each passes every packet on once. `slack` is how many it may have when RX is held. */
export const stages = {
  filter: () => [rx.filter(() => true)],
  tap: () => [rx.tap(() => {})],
  map: () => [rx.map((packet) => ({ ...packet }))],
  scan: () => [rx.scan((_, packet) => packet)],
  distinctUntilChanged: () => [rx.distinctUntilChanged()],
  skipWhile: () => [rx.skipWhile(() => false)],
  takeWhile: () => [rx.takeWhile(() => true)],
  finalize: () => [rx.finalize(() => {})],
  materialize: () => [rx.pipe(rx.materialize(), rx.dematerialize())],
  timestamp: () => [rx.pipe(rx.timestamp(), rx.pluck('value'))],
  shareReplay: () => [rx.shareReplay({ bufferSize: 0, refCount: true })],
  'share, monitor first': () => [(source) => monitored(source, true)],
  'share, monitor last': () => [(source) => monitored(source, false)],
  connect: () => [rx.connect((shared$) => rx.merge(...rx.partition(shared$, isEven)))],
  mergeMap: () => [rx.mergeMap((packet) => rx.of(packet))],
  exhaustMap: () => [rx.exhaustMap((packet) => rx.of(packet))],
  'concatMap of promises': () => [rx.concatMap(async (packet) => packet), 512],
  'mergeMap of iterables': () => [rx.mergeMap((packet) => fromIterable([packet])), WAITING + 512],
  takeUntil: ({ control }) => [rx.takeUntil(control.packets$.pipe(never))],
  'takeUntil, shared': ({ control }) => [rx.takeUntil(control.packets$.pipe(rx.share(), never))],
  'takeUntil, through mapAsync': ({ control }) => [
    rx.takeUntil(control.packets$.pipe(mapAsync(rx.identity), never)),
  ],
  'merge with a NIC that is filtered out': ({ control, nic }) => [
    rx.mergeWith(control.packets$.pipe(never, untilClosed(nic))),
  ],
  withLatestFrom: ({ nic }) => [rx.withLatestFrom(nic.link$, (packet) => packet)],
  delay: ({ scheduler }) => [rx.delay(3, scheduler), 4 * RATE + 512],
  delayWhen: ({ scheduler }) => [rx.delayWhen(() => rx.timer(1, scheduler)), 2 * RATE + 512],
  observeOn: ({ scheduler }) => [rx.observeOn(scheduler), 512],
  bufferTime: ({ scheduler }) => [rx.pipe(rx.bufferTime(2, scheduler), rx.mergeAll()), 512],
  bufferCount: () => [rx.pipe(rx.bufferCount(10), rx.concatAll()), 20],
  windowCount: () => [rx.pipe(rx.windowCount(10), rx.mergeAll())],
  windowTime: ({ scheduler }) => [rx.pipe(rx.windowTime(2, scheduler), rx.mergeAll())],
  mapAsync: ({ options }) => [
    mapAsync(async (packet) => packet, { ...options, concurrency: 4 }),
    WAITING,
  ],
  'mapAsync on windows': ({ scheduler, options }) => [
    rx.pipe(
      rx.bufferTime(2, scheduler),
      mapAsync(async (packets) => packets, options),
      rx.mergeAll(),
    ),
    WAITING + 1024,
  ],
  'groupBy, and mapAsync in each': ({ options }) => [
    rx.pipe(
      rx.groupBy(({ data }) => numberOf(data) % FLOWS),
      rx.mergeMap((flow$) => flow$.pipe(mapAsync(async (packet) => packet, options))),
    ),
    FLOWS * WAITING,
  ],
};

const isEven = ({ data }) => numberOf(data) % 2 === 0;

/** Each resolves when its source has ended. `take` waits while the consumer is stalled. */
export const consumers = {
  sendAll: (source, options, { output }) => output.sendAll(source, options),
  mapAsync: (source, options, { take }) => source.pipe(mapAsync(take, options)).forEach(() => {}),
  async iterate(source, options, { take }) {
    for await (const packet of iterate(source, options)) await take(packet);
  },
  async toReadable(source, options, { take }) {
    for await (const packet of toReadable(source, options)) await take(packet);
  },
};

/** What the pipeline makes of each packet. A copy no longer says which queue it came from. */
export const values = {
  packets: rx.identity,
  views: rx.map(({ data }) => ({ data: data.subarray(2) })),
  copies: rx.map(({ data }) => ({ data: data.slice() })),
};

/** Ways to share a second NIC, which the pipeline takes too until it switches away. */
export const sharings = {
  unshared: (packets$) => packets$,
  share: (packets$) => packets$.pipe(rx.share()),
  'share, after a monitor': (packets$) => sources['share, after a monitor']({ nic: { packets$ } }),
  'a Subject'(packets$) {
    const subject = new rx.Subject();
    packets$.subscribe((packet) => subject.next(packet));
    return subject;
  },
};

export const upsets = {
  reset: ({ nic }) => void nic.reset(),
  'a reset by the device': ({ model }) => model.fault({ type: 'request-reset' }),
  configure: ({ nic }) => void nic.configure({ mtu: nic.info.mtu - 1 }),
  'link flap': async ({ model, clock }) => {
    model.fault({ type: 'link-down' });
    await clock.advance(1);
    model.fault({ type: 'link-up' });
  },
};
