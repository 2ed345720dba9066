import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mapAsync } from 'gvnic';
import { scenario } from 'gvnic/testing';
import { readTrace, recordTrace } from 'gvnic/trace';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../support/captures.js';
import { startUi } from '../support/cli.js';
import { writeLongTrace } from '../support/traces.js';
import { ALL_STAGES, openPage, savedPage } from './page.js';

const scratch = (name) => join(scratchDirectory(), name);

/** A forwarder whose wire stalls, which is then reset. */
async function recordStall() {
  const path = scratch('stall.trace');
  let recording;
  await scenario(
    { model: { wire: 'none', ringSize: 256 } },
    async ({ nic, model, frames, sleep }) => {
      recording = recordTrace(nic, path, { model });
      void nic.sendAll(nic.packets$);
      for (let tick = 0; tick < 90; tick++) {
        if (tick === 10) model.fault({ type: 'stall-wire' });
        for (const frame of frames(20)) model.inject(frame);
        await sleep(20);
      }
      model.fault({ type: 'slow-reset', ms: 250 });
      model.fault({ type: 'request-reset' });
      await sleep(300);
      model.fault({ type: 'resume-wire' });
      await sleep(300);
    },
  );
  await recording.close();
  return { path, records: (await readTrace(path)).records };
}

test('scrubbing a trace shows pressure travel upstream, and then each step of a reset', async () => {
  const { path, records } = await recordStall();
  const ui = await openPage((await startUi(path)).url);
  await ui.shows('#state', 'closed');
  expect(await ui.page.locator('#controls').isHidden()).toBe(true);

  const resetAt = records.findIndex(({ state }) => state === 'resetting');
  const fronts = [];
  for (let index = 0; index < resetAt; index++) {
    if (records[index].type !== 'sample') continue;
    await ui.seek(index);
    const pressed = await ui.pressed();
    // Always an unbroken stretch from the outgoing wire.
    expect(pressed).toEqual(ALL_STAGES.slice(ALL_STAGES.length - pressed.length));
    if (pressed[0] !== fronts.at(-1)) fronts.push(pressed[0]);
  }
  expect(fronts).toEqual(['credit', 'interrupt', 'wireIn']);

  await ui.seek(resetAt + 2);
  expect(await ui.active()).toEqual([
    'nic.resetting',
    'nic.resetting.releasing',
    'release',
    'release.awaiting',
    'release.awaiting.pausing',
  ]);
  expect(await ui.lastEdge()).toBe('nic.running → nic.resetting');
  expect(await ui.text('#reset')).toMatch(/device-requested[^]*under way/);

  await ui.seek(records.findLastIndex(({ step }) => step === 'rxQueues'));
  expect(await ui.active()).toEqual(['nic.configuring', 'nic.configuring.rxQueues']);
  expect(await ui.lastEdge()).toBe('nic.configuring.txQueues → nic.configuring.rxQueues');
  const reset = records.find(({ type }) => type === 'reset');
  for (const fate of ['sent', 'unconfirmed', 'waiting', 'kept'])
    expect(await ui.fate(fate)).toBe(reset[fate]);

  await ui.press('Play');
  await ui.shows('#state', 'running');
});

test('sixteen queues have a tile each, with their threads, and one opens its rings', async () => {
  const records = [];
  await scenario({ nic: { queues: 16 } }, async ({ nic, arrive, frames }) => {
    nic.rx[5].packets$.pipe(mapAsync(() => new Promise(() => {}), { name: 'lookUp' })).subscribe();
    await arrive(frames(6000, { flows: 64 }));
    await new Promise((resolve) =>
      nic.rx[5].state$.subscribe((is) => is === 'backpressured' && resolve()),
    );
    const { queues, ...rest } = nic.snapshot();
    const totals = { received: 0, sent: 0, rxDropped: {}, txDropped: {} };
    const placed = queues.map((pair, at) =>
      at < 8 ? { ...pair, thread: `worker ${at >> 2}` } : pair,
    );
    const workers = [
      { name: 'worker 0', states: ['worker.alive.running.rings.attached'] },
      { name: '<b>1</b>', states: ['worker.stuck'] },
    ];
    records.push({ type: 'sample', ...rest, queues: placed, workers, ...totals });
  });
  const path = scratch('sixteen.trace');
  await recordTrace(records, path).close();
  const ui = await openPage(await savedPage(path), { width: 1366, height: 768 });
  await ui.shows('[data-pair="5"]', /5\s+worker 1\s+rx\s+held/);
  await ui.shows('[data-pair="15"]', /main thread\s+rx\s+0\/s/);
  await ui.shows('#consumers .holds', /lookUp\s+holds rx5/);
  expect((await ui.page.locator('#pairs').boundingBox()).height).toBeLessThan(250);
  await ui.page.locator('[data-pair="5"]').click();
  await ui.shows('#rings', /rx5\s+backpressured/);
  await ui.shows('#workers ul', /worker 0: attached\s*<b>1<\/b>: stuck/);
  await ui.page.locator('#workers summary').click();
  expect(
    await ui.page.locator('#workers .state.active:has(.name) .name').allTextContents(),
  ).toEqual(['attached', 'stuck']);
});

test('a long trace that is picked on the page is thinned', async () => {
  const path = scratch('long.trace');
  writeLongTrace(path, { samples: 45_000, resetEvery: 5000 });
  const ui = await openPage(await savedPage());
  await ui.page.setInputFiles('#file', path);
  await ui.shows('#origin', 'long.trace, thinned');
  await ui.shows('#reset', 'At 4500.000 s');
});

test('a chaos seed opens with its actions and its verdict', async () => {
  const ui = await openPage((await startUi('--seed', '7')).url);
  await ui.shows('#origin', 'chaos seed 7');
  await ui.shows('#timeline', 'The driver kept all its promises');
  await ui.shows('#chaos', /Chaos seed 7 The driver kept all[^]*Device: (gqi|dqo)-[^]*Quirks: /);
  await ui.shows('#actions', /Fault: .* struck at \d/);
  await ui.page.locator('#actions button', { hasText: 'struck at' }).first().click();
  await ui.shows('#timeline [aria-current=true]', /Action \d+: Fault: /);
  await ui.shows('#actions', 'not struck yet');
  await ui.seek(0);
  await ui.shows('#timeline', '{"do":');
});

test('files that are cut, damaged or no trace get a message, and show what they can', async () => {
  const text = readFileSync('test/fixtures/version-1.trace', 'utf8');
  const ui = await openPage(await savedPage());
  const pick = (name, content) =>
    ui.page.setInputFiles('#file', { name, mimeType: 'text/plain', buffer: Buffer.from(content) });

  await pick('photo.jpg', 'no trace');
  await ui.shows('#problem', 'photo.jpg is not a gvnic trace');
  await ui.shows('#narration', 'Packets are flowing');
  await ui.press('Dismiss');
  expect(await ui.page.locator('#problem').isHidden()).toBe(true);

  await pick('cut.trace', text.slice(0, text.indexOf('"type":"reset"')));
  await ui.shows('#problem', 'cut.trace was cut short');
  await ui.shows('#state', 'resetting');

  await pick('damaged.trace', text.replace('"durationMs":', '"durationMs":null,"x":'));
  await ui.shows('#problem', /damaged: line \d+ has no valid "durationMs"/);
  await ui.shows('#state', 'closed');
  // This trace is older than the count of the device's drops.
  await ui.shows('[data-fate=dropped]', /^– dropped\s+Not recorded/);

  await ui.press('Back to live');
  await ui.shows('#narration', 'Packets are flowing');
  expect(await ui.page.locator('#problem').isHidden()).toBe(true);
  await ui.press('Reset mid-traffic');
  await ui.shows('#state', 'resetting');
});

test('the event buttons stop only at rows that the timeline shows', async () => {
  const ui = await openPage(await savedPage('test/fixtures/version-1.trace'));
  await ui.shows('#state', 'closed');
  await ui.page.locator('#detail').uncheck();
  const rows = await ui.page.locator('#timeline tbody tr').allTextContents();
  const current = () => ui.page.locator('#timeline [aria-current=true]').textContent();
  const withoutDuration = (row) => row.replace(/(?<=[a-z])[\d.]+ ms/, '');
  for (const row of rows.toReversed()) {
    await ui.press('Previous event');
    await ui.page.evaluate(() => new Promise(requestAnimationFrame));
    expect(withoutDuration(await current())).toBe(withoutDuration(row));
  }
});

test('what a live page saves opens again', async () => {
  const ui = await openPage(await savedPage());
  await ui.shows('#narration', 'Packets are flowing');
  const [download] = await Promise.all([ui.page.waitForEvent('download'), ui.press('Save trace')]);
  const { records, problem } = await readTrace(await download.path());
  expect(problem).toBeUndefined();
  expect(records.findLast(({ type }) => type === 'sample').received).toBeGreaterThan(0);
});

test('text from a trace stays text, wherever it goes', async () => {
  const markup = '</script><img id="planted" src=x><!-- $& ';
  const strings = /"(text|device|cause|error|command|status|state|step|kind|unit|mac)":"[^"]*"/g;
  const path = scratch('markup.trace');
  const text = readFileSync('test/fixtures/version-1.trace', 'utf8');
  writeFileSync(
    path,
    text.replace(strings, (_, key) => `"${key}":${JSON.stringify(markup)}`),
  );
  const ui = await openPage(await savedPage(path));
  await ui.shows('#device', markup.trim());
  for (let index = 0; index < text.split('\n').length - 2; index += 5) {
    await ui.seek(index);
    expect(await ui.page.locator('#planted').count()).toBe(0);
  }
  expect(await ui.text('#timeline')).toContain(markup.trim());
});
