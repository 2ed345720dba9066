import { formats, openNic } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { numbered } from '../../support/frames.js';
import { bench, eventsOf, intercept, record, resetCauses, rig, spy } from '../../support/rig.js';

const refusal = (code, message) => ({ code, message: expect.stringMatching(message) });

describe('probing', () => {
  const withConfig = (model, offset, value) =>
    intercept(model, (bus) => ({
      readConfig: (at, width) => (at === offset ? value : bus.readConfig(at, width)),
    }));

  test.each([
    ['another vendor', 0x00, 0x8086, 'not-gvnic', /8086:0042, not a gVNIC/],
    ['another device', 0x02, 0x001f, 'not-gvnic', /1ae0:001f, not a gVNIC/],
    ['an empty slot', 0x00, 0xffff, 'device-removed', /all ones/],
    ['two vectors', 0x82, 1, 'not-gvnic', /2 MSI-X vectors/],
    ['no capabilities', 0x34, 0, 'not-gvnic', /0 MSI-X vectors/],
  ])(
    '%s is refused, and the device can be opened afterwards',
    async (_, offset, value, code, message) => {
      const { model, open } = bench();
      await expect(open({}, withConfig(model, offset, value))).rejects.toMatchObject(
        refusal(code, message),
      );
      expect((await open()).state).toBe('running');
    },
  );

  test('a missing BAR is refused', async () => {
    const { model, open } = bench();
    const device = intercept(model, () => ({ barSize: (bar) => (bar === 2 ? 0 : 4096) }));
    await expect(open({}, device)).rejects.toMatchObject(refusal('not-gvnic', /doorbell BAR/));
  });

  test('a second driver is refused', async () => {
    const { open } = await rig();
    await expect(open()).rejects.toMatchObject({ code: 'busy' });
  });

  test('something that is no device is refused', async () => {
    await expect(openNic(undefined)).rejects.toMatchObject(refusal('no-device', /createModel/));
  });

  test.each([
    [0, [0x10], [0x10]],
    [1, [0x28, 0x20, 0x24, 0x04], [0x04]],
  ])(
    'revision %d starts and releases through its own registers',
    async (revision, start, release) => {
      const { model, open, clock } = bench({ revision });
      const { device, writes } = spy(model);
      const nic = await open({}, device);
      await clock.until(nic.close());
      const control = writes.filter(
        ({ bar, offset }) => bar === 0 && offset !== 0x14 && offset !== 0x1f,
      );
      expect(control.map(({ offset }) => offset)).toEqual([...start, ...release]);
      expect(nic.info.pciRevision).toBe(revision);
    },
  );

  test.each(
    formats.flatMap((format) => [
      [format, 0],
      [format, 1],
    ]),
  )(
    '%s: a revision %d device that was left live is reset first, and again on close',
    async (format, revision) => {
      const { model, open, clock } = bench({ format, revision });
      const earlier = model.connect();
      earlier.write(0, 0x10, 4, 0x00100000);
      earlier.close();
      const nic = await open();
      expect(resetCauses(nic)).toEqual(['left-live']);
      await clock.until(nic.close());
      expect(resetCauses(await open())).toEqual([]);
    },
  );
});

describe('negotiation', () => {
  test.each([
    [['gqi-qpl', 'gqi-rda', 'dqo-qpl', 'dqo-rda'], 'dqo-rda'],
    [['gqi-qpl', 'gqi-rda', 'dqo-qpl'], 'dqo-qpl'],
    [['gqi-qpl', 'gqi-rda'], 'gqi-rda'],
    [[], 'gqi-qpl'],
  ])('offered %j, the driver takes %s', async (format, chosen) => {
    const { nic, clock } = await rig({ format });
    expect(nic.info).toMatchObject({ format: chosen, mac: '42:01:0a:00:00:02', mtu: 9216 });
    expect(await clock.until(nic.send(numbered(1)))).toEqual({ status: 'sent' });
  });

  test('options that are unknown, too short or need unknown fixes are skipped', async () => {
    const { nic } = await rig({
      format: 'gqi-qpl',
      extraOptions: [
        { id: 999, body: [1, 2, 3] },
        { id: 4, body: [0, 0, 0, 0] },
        { id: 7, body: [0, 0, 0, 0, 0, 0, 0, 0], requiredFeatures: 1 },
        { id: 1, body: [0] },
      ],
    });
    expect(nic.info.offeredFormats).toEqual(['gqi-qpl']);
  });

  test.each([
    ['left out', [], [256, 512]],
    ['given as 0', [0, 0, 0, 0], [256, 512]],
    ['given as 0 for RX alone', [0, 0, 0, 128], [128, 512]],
  ])('least ring sizes that are %s are the defaults', async (_, least, expected) => {
    const gqiQpl = { id: 3, body: [0, 0, 0, 1] };
    const modifyRing = { id: 6, body: [0, 0, 0, 0, 8, 0, 8, 0, ...least] };
    const { nic } = await rig({ format: [], extraOptions: [gqiQpl, modifyRing] });
    const { txRingSizes, rxRingSizes } = nic.capabilities;
    expect([txRingSizes.min, rxRingSizes.min]).toEqual(expected);
  });

  test('a feature needs its bit in the format option too', async () => {
    const jumbo = { id: 8, body: [0, 0, 0, 0, 0x23, 0x28, 0, 0] };
    const { nic } = await rig({ mtu: 1460, features: [], extraOptions: [jumbo] });
    expect(nic.info.maxMtu).toBe(1460);
  });

  test.each(formats)(
    '%s: fewer vectors mean fewer queues, and the management interrupt still arrives',
    async (format) => {
      const { nic, model, clock } = await rig({ format, grantedVectors: 6 }, { queues: 8 });
      expect(eventsOf(nic, 'admin').flatMap(({ fields }) => fields.blockId ?? [])).toEqual([
        0, 1, 2, 3,
      ]);
      expect(nic.info).toMatchObject({ queues: 2, polled: false });
      const link = record(nic.link$);
      model.fault({ type: 'link-down' });
      await clock.advance();
      expect(link.values).toEqual([true, false]);
    },
  );

  test('with too few vectors for interrupts, the driver polls', async () => {
    expect((await rig({ grantedVectors: 2 })).nic.info.polled).toBe(true);
  });

  test.each(formats)(
    '%s: an odd buffer size, a tiny ring or too large an MTU is refused',
    async (format) => {
      const { open } = bench({ format, mtu: 1460 });
      for (const [options, message] of [
        [{ rxBufferSize: 3000 }, /rxBufferSize must be .*2048/],
        [{ txRingSize: 8 }, /power of two from 64 to 4096/],
        [{ rxRingSize: 32 }, /power of two from 64 to 4096/],
        [{ mtu: 9000 }, /mtu must be a whole number from 68 to 1460, not 9000/],
      ]) {
        await expect(open(options)).rejects.toMatchObject(refusal('invalid-option', message));
      }
    },
  );

  test('DQO page lists shrink to fit the device', async () => {
    const { nic } = await rig({ format: 'dqo-qpl', maxRegisteredPages: 800 }, { queues: 2 });
    const pages = eventsOf(nic, 'admin').flatMap(({ fields }) => fields.pageCount ?? []);
    expect(pages).toEqual([128, 128, 256, 256]);
  });

  test.each([
    [
      { format: 'gqi-qpl' },
      { format: 'dqo-rda' },
      'unsupported',
      /does not offer dqo-rda. Pick one of gqi-qpl/,
    ],
    [{}, { format: 'dqo' }, 'invalid-option', /format must be one of/],
    [{ queues: 4 }, { queues: 5 }, 'invalid-option', /queues must be .* 1 to 4/],
    [{}, { rxRingSize: 1000 }, 'invalid-option', /power of two from 64 to 4096/],
    [{ features: [] }, { txRingSize: 512 }, 'invalid-option', /txRingSize must be 1024/],
    [{}, { rxBufferSize: 3000 }, 'invalid-option', /one of 2048, 4096/],
    [{ format: 'gqi-qpl', txPages: 16_385 }, {}, 'unsupported', /16385 pages.* at most 16384/],
    [{ format: 'gqi-qpl', txPages: 1 }, {}, 'invalid-option', /Lower the MTU/],
    [
      { format: 'gqi-qpl', maxRegisteredPages: 2000 },
      { queues: 2 },
      'invalid-option',
      /Use fewer queues/,
    ],
    [{}, { queue: 2 }, 'invalid-option', /no option 'queue'/],
    [{ dmaLimit: 2 ** 21 }, {}, 'out-of-memory', /fewer queues or smaller rings/],
  ])(
    'what cannot work is refused with the way out: %j %j',
    async (device, options, code, message) => {
      await expect(bench(device).open(options)).rejects.toMatchObject(refusal(code, message));
    },
  );
});

test.each(formats)(
  '%s: the MTU is announced before any queue exists, and all that a command names starts a page',
  async (format) => {
    const commands = eventsOf((await rig({ format })).nic, 'admin');
    const names = commands.map(({ command }) => command);
    expect(names.slice(0, names.indexOf('createTxQueue'))).toContain('setDriverParameter');
    const addresses = commands
      .flatMap(({ fields }) => Object.entries<number>(fields))
      .filter(([name]) => /address$/i.test(name));
    expect(addresses.map(([name]) => name)).toContain('keyAddress');
    expect(addresses.filter(([, address]) => address % 4096 !== 0)).toEqual([]);
  },
);
