// A worker's module runs in a scenario as it stands.
import { scenario } from 'gvnic/testing';
import { defineWorker } from 'gvnic/workers';
import { endWith, filter, lastValueFrom, map, scan, toArray, withLatestFrom } from 'rxjs';
import { expect, test } from 'vitest';

test('a module forwards between its NICs, through a reset', async () => {
  const app = defineWorker(({ nics: [lan, wan] }) =>
    Promise.all([wan.sendAll(lan.packets$), lan.sendAll(wan.packets$)]),
  );
  const report = await scenario({ app, output: true, should: { forward: true } }, async (stage) => {
    await stage.arrive(stage.frames(3));
    await stage.sleep();
    await stage.output.nic.reset();
    await stage.output.arrive(stage.frames(2));
  });
  expect([report.output.left, report.left]).toEqual([3, 2]);
});

test('a module gets a copy of data and of messages, and its values reach the script', async () => {
  const data = { shortest: 100 };
  const app = defineWorker(({ packets$, messages$, data: own, name, rx }) => {
    own.shortest++;
    return packets$.pipe(
      filter((packet) => packet.data.length >= own.shortest),
      withLatestFrom(messages$),
      map(([packet, { tag }]) => `${name}, ${rx.length} queues: ${tag} ${packet.data.length}`),
    );
  });
  const values = [];
  await scenario({ app, data, nic: { queues: 2 } }, async ({ worker, arrive, frames, sleep }) => {
    const message = { tag: 'sent' };
    await worker.send(message);
    message.tag = 'changed';
    await arrive([...frames(1, { length: 100 }), ...frames(1, { length: 101 })]);
    await sleep();
    worker.values$.subscribe((value) => values.push(value));
  });
  expect([values, data]).toEqual([['worker 0, 2 queues: sent 101'], { shortest: 100 }]);
});

test('a module may be an async generator', async () => {
  const generator = (count) =>
    defineWorker(async function* (queues) {
      let left = count;
      for await (const packet of queues) if (left-- > 0) yield packet;
    });
  const run = (count) =>
    scenario({ app: generator(count), should: { handle: true } }, ({ arrive, frames }) =>
      arrive(frames(5)),
    );
  await run(5);
  await expect(run(4)).rejects.toThrow(/never handled 1 packet/);
});

test('values are copied as they are emitted, and the last comes when the NIC closes', async () => {
  const tally = (state) => Object.assign(state, { count: state.count + 1 });
  const app = defineWorker(({ data, ...queues }) =>
    queues.packets$.pipe(scan(tally, data), endWith('end')),
  );
  let values;
  await scenario({ app, data: { count: 0 } }, async ({ nic, worker, arrive, frames, sleep }) => {
    await arrive(frames(2));
    await sleep();
    await nic.close();
    values = await lastValueFrom(worker.values$.pipe(toArray()));
  });
  expect(values).toEqual([{ count: 1 }, { count: 2 }, 'end']);
});

test('an app that calls handled may emit summaries', async () => {
  const app = ({ packets$, handled }) => packets$.pipe(map((packet) => (handled(packet), 1)));
  const run = scenario({ app, should: { handle: true } }, (stage) => stage.arrive(stage.frames(2)));
  expect((await run).delivered).toBe(2);
});
