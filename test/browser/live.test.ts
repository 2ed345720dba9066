import { openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { serveUi } from 'gvnic/ui';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startUi } from '../support/cli.js';
import { frames } from '../support/frames.js';
import { ALL_STAGES, openPage, savedPage } from './page.js';

describe.each([
  ['gvnic ui', async () => openPage((await startUi()).url)],
  ['the file, offline', async () => openPage(await savedPage(), { offline: true })],
])('%s', (_, open) => {
  test('two clicks cause backpressure and a reset mid-traffic', async () => {
    const ui = await open();
    await ui.shows('#narration', 'Packets are flowing');
    expect(await ui.active()).toEqual(
      expect.arrayContaining(['nic.running', 'nic.running.link.up', 'queue.active.flowing']),
    );

    await ui.press('Cause backpressure');
    await expect.poll(ui.pressed).toEqual(ALL_STAGES);
    await ui.shows('#narration', /out of credit.*holds the application back.*stops reading.*drops/);
    await ui.shows('[data-queue=tx0]', /backpressured[^]*generation [01][^]*headroom \d+/);
    await ui.shows('#drops', /RX noBuffer [1-9]/);
    await expect.poll(ui.active).toContain('queue.active.backpressured');

    await ui.press('Reset mid-traffic');
    await ui.shows('#reset', /requested: the application asked[^]*running after/);
    expect(await ui.fate('unconfirmed')).toBeGreaterThan(0);
    expect(await ui.fate('waiting')).toBeGreaterThan(0);
    expect(await ui.lastEdge()).toBe('nic.configuring → nic.running');
    expect(await ui.text('#timeline')).toMatch(
      /resetting\s+[\d.]+ m?s\s+requested[^]*reset confirmed[^]*createTxQueue\s+[\d.]+ ms\s+✓ passed queueId=0/,
    );

    // The wire is still slow, so backpressure shows again after the reset.
    await expect.poll(ui.pressed).toEqual(ALL_STAGES);
    await ui.press('Back to normal');
    await expect.poll(ui.pressed).toEqual([]);
    await expect.poll(() => ui.page.getByLabel('Wire out').inputValue()).toBe('fast');
  });
});

test('the settings change the format, the consumer and the link, and inject faults', async () => {
  const ui = await openPage(await savedPage());
  await ui.choose('Slow motion', 'off');
  await ui.choose('Format', 'gqi-qpl');
  await ui.shows('#device', 'gqi-qpl');
  await ui.shows('[data-queue=rx0]', /sequence [1-7]/);

  await ui.choose('Consumer', '20/s');
  await expect.poll(ui.pressed).toEqual(ALL_STAGES.slice(0, 5));
  await ui.shows('[data-stage=application]', /too slow\s+work\s+holds rx0\s+↳ sendAll/);
  await ui.shows('#narration', 'The consumer “work” is behind');
  await ui.choose('Link', 'down');
  await expect.poll(ui.active).toContain('nic.running.link.down');

  await ui.choose('Fault', 'admin error in a reset');
  await ui.press('Inject');
  await ui.shows(
    '#timeline',
    /device-requested[^]*createRxQueue\s+[\d.]+ ms\s+✗[^]*start-failed[^]*backingOff/,
  );
  await ui.choose('Fault', 'device is unplugged');
  await ui.press('Inject');
  await ui.shows('#narration', /The NIC has failed.*press “Back to normal”/);
  await ui.shows('#timeline', 'After the fault “device is unplugged”: the NIC has failed.');
  expect(await ui.page.locator('#controls button:enabled').allInnerTexts()).toEqual([
    'Back to normal',
  ]);
  await ui.press('Back to normal');
  await ui.shows('#narration', /Packets are flowing. This is a new NIC/);
  await ui.shows('#reset', /failed after .* That NIC has been replaced/);
  expect(await ui.page.locator('#controls :disabled').count()).toBe(0);
});

test('one line attaches the page to a program’s own NIC', async () => {
  const model = createModel({ wire: 'none', ringSize: 64 });
  const nic = await openNic(model, { txTimeoutMs: Infinity });
  onTestFinished(() => nic.close());
  const ui = await openPage((await serveUi(nic)).url);
  await ui.shows('#narration', 'Running, and idle');

  model.fault({ type: 'stall-wire' });
  const sending = nic.sendAll(frames(1000));
  await expect.poll(ui.pressed).toEqual(ALL_STAGES.slice(4));
  const { inFlight, waiting } = nic.stats().tx;
  await ui.shows('[data-stage=txStream]', `${waiting} waiting`);

  await ui.press('Reset');
  await ui.shows('#reset', 'running after');
  expect([await ui.fate('unconfirmed'), await ui.fate('waiting')]).toEqual([inFlight, waiting]);

  await nic.close();
  await sending;
  await ui.shows('#state', 'closed');
  await expect.poll(() => ui.page.locator('#controls').isHidden()).toBe(true);
  expect(await ui.page.locator('#problem').isHidden()).toBe(true);
  expect(model.violations).toEqual([]);
});

test('a program that dies leaves a message, and what came before', async () => {
  const { url, child } = await startUi();
  const ui = await openPage(url);
  await ui.shows('#narration', 'Packets are flowing');
  child.kill('SIGKILL');
  await ui.shows('#problem', 'The program has stopped');
  await ui.shows('#narration', 'The program has stopped');
  await ui.shows('#timeline', 'describeDevice');
});

test('a page whose server has closed says so in view, and nothing on it claims to be live', async () => {
  const nic = await openNic(createModel());
  onTestFinished(() => nic.close());
  const server = await serveUi(nic);
  const ui = await openPage(server.url, { width: 1366, height: 640 });
  await ui.shows('#origin', 'Live');
  await ui.page.locator('#drops').scrollIntoViewIfNeeded();
  await server.close();
  await ui.shows('#narration', 'The program has stopped');
  expect((await ui.page.locator('#narration').boundingBox()).y).toBeGreaterThanOrEqual(0);
  expect(await ui.text('#state')).toBe('was running');
  expect(await ui.text('#side')).not.toMatch(/\blive\b|Packets are flowing/i);
});

test('gvnic ui --machine gives the model that family’s format and MTU', async () => {
  const ui = await openPage((await startUi('--machine', 'n2')).url);
  await ui.shows('#device', /gqi-qpl.*MTU 1460/);
  await expect.poll(() => ui.page.getByLabel('Format').inputValue()).toBe('gqi-qpl');
});

test('it all works by keyboard', async () => {
  const ui = await openPage(await savedPage());
  const { keyboard } = ui.page;
  const focused = () =>
    ui.page.evaluate(() => document.activeElement.id || document.activeElement.textContent);
  const tabTo = async (name) => {
    for (let tabs = 0; tabs < 30 && (await focused()) !== name; tabs++) await keyboard.press('Tab');
    expect(await focused()).toBe(name);
  };
  await ui.shows('#narration', 'Packets are flowing');
  await tabTo('Reset mid-traffic');
  await keyboard.press('Enter');
  await ui.shows('#reset', 'running after');
  await tabTo('control-traffic');
  await keyboard.press('ArrowUp');
  await ui.shows('#timeline', 'Traffic set to off');
  await tabTo('scrubber');
  await keyboard.press('Home');
  await keyboard.press('ArrowRight');
  await ui.shows('#state', 'probing');
  await keyboard.press('Shift+Tab');
  await keyboard.press('Enter');
  await ui.shows('#state', 'adminQueueSetup');
  await ui.shows('#play', 'Go live');
});
