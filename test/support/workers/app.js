// A worker's module for the tests. `data.does` picks what it is, and a packet may tell it to fail.
import { readFileSync } from 'node:fs';
import { concat, count, finalize, map, mergeMap, of, scan, tap, throwError } from 'rxjs';

export const ORDER_OFFSET = 42;
export const orders = { throw: 1, exit: 2, hang: 3 };

function obey({ data }) {
  const order = data[ORDER_OFFSET];
  if (order === orders.throw) throw new Error('told to');
  if (order === orders.exit) process.exit(7);
  if (order === orders.hang) for (;;);
}

const roles = {
  forward: ({ packets$, sendAll }) => sendAll(packets$.pipe(tap(obey))),
  packets: ({ packets$ }) => packets$,
  count: ({ packets$, name, rx }) =>
    packets$.pipe(
      count(),
      map((packets) => ({ name, queues: rx.map(({ index }) => index), packets })),
    ),
  bursts({ rx, tx }) {
    rx.forEach(({ bursts$ }, pair) =>
      bursts$.subscribe((burst) =>
        tx[pair].sendBurst((out) => {
          for (let index = 0; index < burst.count; index++) out.forward(burst, index);
        }),
      ),
    );
  },
  /** Keeps its first burst, and reads it again at each later one. */
  retain({ rx: [{ bursts$ }] }) {
    let kept;
    return bursts$.pipe(
      map((burst) => {
        if (kept === undefined) (kept = burst).retain();
        return kept.packet(0).data;
      }),
    );
  },
  async *send({ send, data: { frame } }) {
    yield await send(frame);
  },
  affinity: () =>
    of(/Cpus_allowed_list:\s*(.*)/.exec(readFileSync('/proc/thread-self/status', 'utf8'))[1]),
  async *endless() {
    for (let value = 0; ; value++) yield value;
  },
  /** At the first packet, counts to three in one object, and then fails. */
  tally: ({ packets$ }) =>
    packets$.pipe(
      mergeMap(() =>
        concat(
          of(1, 1, 1),
          throwError(() => new Error('told to')),
        ),
      ),
      scan((tally) => (tally.count++, tally), { count: 0 }),
    ),
  hangsAtEnd: ({ packets$ }) =>
    packets$.pipe(
      finalize(() => {
        for (;;);
      }),
    ),
  keepsTimer: () => void setInterval(() => {}, 1000),
  broken() {
    throw new Error('at the start');
  },
};

export default (queues) => roles[queues.data.does](queues);
