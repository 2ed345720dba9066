// iPXE's own gve driver on the model: alone, and then handing the NIC over to Linux.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { inRoot, linuxOf, startGuest } from '../guest.js';
import { ipxeImage } from '../ipxe-images.js';
import { startDhcp } from './dhcp.js';
import { download, HOST, loadDriver, ping, setUpHost, upload } from './network.js';

const SITE = `http://${HOST[4]}`;
const BLOB = randomBytes(8 * 1000 * 1000);
const TIMEOUT_MS = 60_000;

/** iPXE asks for one script after another, and says with each request how the last one ended. */
const FIRST_SCRIPT = `#!ipxe
dhcp net0 || reboot
set outcome ok
:next
chain --autofree ${SITE}/next?\${outcome} && set outcome ok || set outcome failed
goto next
`;

/** Debian's iPXE has no digest command, so it gives its downloads to Linux, which starts with this. */
const CHECK = `#!/bin/busybox sh
/bin/busybox sha256sum /blob*
exec /init
`;

/** Serves `files`, each bytes or a handler. A request for the next script is the event 'next'. */
async function startSite(files) {
  const site = createServer(({ url }, response) => {
    const [path, outcome] = url.slice(1).split('?');
    const file = files[path];
    if (path === 'next') site.emit('next', outcome, response);
    else if (typeof file === 'function') file(response);
    else response.end(file);
  });
  await once(site.listen(80, HOST[4]), 'listening');
  return site;
}

async function bootThroughIpxe({ root, options, device, host, step, log }) {
  const inWork = (name) => join(root, inRoot.work, name);
  const linux = linuxOf(options);
  setUpHost({ host });
  const dnsmasq = await startDhcp();
  const site = await startSite({
    blob: BLOB,
    'blob-and-reset': (response) =>
      response.write(BLOB.subarray(0, BLOB.length / 2), () => {
        // iPXE does not look for a request. It notices a device that has been reset already.
        device.fault({ type: 'silent-reset' });
        response.end(BLOB.subarray(BLOB.length / 2));
      }),
    check: CHECK,
    kernel: readFileSync(join(root, linux.kernel)),
    initrd: readFileSync(join(root, linux.initrd)),
  });
  copyFileSync(ipxeImage(options.ipxe), inWork('ipxe.lkrn'));
  writeFileSync(inWork('script'), FIRST_SCRIPT);
  const image = {
    kernel: `${inRoot.work}/ipxe.lkrn`,
    initrd: `${inRoot.work}/script`,
    // With this the BIOS copies its screen to the console.
    machine: 'graphics=off',
  };
  const guest = startGuest(root, { ...options, image }, log);

  let waiting;
  const asks = async (what) => {
    const [outcome, response] = await guest.during(what, once(site, 'next'), TIMEOUT_MS);
    assert.equal(outcome, 'ok', what);
    waiting = response;
  };
  const send = (...lines) => {
    log(`ipxe> ${lines.join('\n')}`);
    waiting.end(['#!ipxe', ...lines, ''].join('\n'));
  };
  const run = (...lines) => (send(...lines), asks(lines.join('; ')));
  const fetchFile = (name) => run(`initrd ${SITE}/${name} /${name} mode=755`);

  await step('iPXE starts, and asks DHCP', () => asks('its start'));
  await step('8 MB', () => fetchFile('blob'));
  // Debian 13's iPXE frees a frame twice if it is unconfirmed at the close: first in the core, and
  // then in gve_start. So the acknowledgement of this script gets time to complete.
  await step('close and open', () => run('sleep 1', 'ifclose net0', 'ifopen net0'));
  if (options.reset)
    await step('a reset by the host during 8 MB', () => fetchFile('blob-and-reset'));
  await step('iPXE fetches Linux, and boots it', async () => {
    await fetchFile('check');
    await run(`kernel ${SITE}/kernel ${linux.append} rdinit=/check`, `initrd ${SITE}/initrd`);
    send('boot');
    await guest.booted();
  });
  await step("the hashes of iPXE's downloads", () => {
    const hash = createHash('sha256').update(BLOB).digest('hex');
    const found = readFileSync(inWork('console.log'), 'latin1').match(/[0-9a-f]{64} +\/\S+/g);
    assert.deepEqual(found, [
      `${hash}  /blob`,
      ...(options.reset ? [`${hash}  /blob-and-reset`] : []),
    ]);
  });
  dnsmasq.kill();
  site.close();
  return guest;
}

async function linuxTakesOver(lab) {
  await lab.step('Linux takes the NIC over', async () => {
    await loadDriver(lab);
    await ping(lab);
    await download(lab);
    await upload(lab);
  });
}

/** `flagsOf` gives the server's flags for a queue format. */
export function ipxeCases(flagsOf) {
  const on = (suite, format, more) => ({
    name: `ipxe-${suite}-${format}`,
    serve: flagsOf(format),
    guest: { kernel: 'new', cpus: 1, ipxe: suite },
    boot: bootThroughIpxe,
    run: linuxTakesOver,
    // Debian 13's iPXE asks for only the first 40 bytes of the description.
    expectsWarnings: suite === 'trixie' ? ['short-description-buffer'] : [],
    ...more,
  });
  return [
    on('trixie', 'gqi-qpl'),
    on('testing', 'dqo-rda'),
    ...[
      ['trixie', 'gqi-qpl'],
      ['testing', 'dqo-rda'],
    ].map(([suite, format]) =>
      on(suite, format, {
        name: `ipxe-reset-${suite}`,
        guest: { kernel: 'new', cpus: 1, ipxe: suite, reset: true },
        onlyByName: true,
      }),
    ),
    ...['gqi-qpl', 'gqi-rda', 'dqo-qpl'].map((format) =>
      on('testing', format, { onlyByName: true }),
    ),
  ];
}
