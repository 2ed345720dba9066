// Replays a capture through the software gVNIC, which asks for a reset half-way through.
import { fileURLToPath } from 'node:url';
import { openNic } from 'gvnic';
import { openCapture } from 'gvnic/capture';
import { createModel } from 'gvnic/model';

const RESET_AT_FRAME = 250;

const model = createModel({ wire: 'loopback' });
const nic = await openNic(model);
console.log(`A software gVNIC: ${nic.info.format}, ${nic.info.mac}, MTU ${nic.info.mtu}\n`);

let start;
nic.events$.subscribe((event) => {
  start ??= event.at;
  const show = (text) => console.log(`${(event.at - start).toFixed(1).padStart(7)} ms  ${text}`);
  if (event.type === 'transition') {
    show(
      [event.state, event.step].filter(Boolean).join(' › ') +
        (event.cause ? ` (${event.cause})` : ''),
    );
  } else if (event.type === 'reset') {
    show(`  the device had ${event.unconfirmed} frames; ${event.waiting} more wait in the driver`);
  }
});

let [read, received] = [0, 0];
nic.packets$.subscribe(() => received++);

async function* traffic() {
  for await (const frame of await openCapture(
    fileURLToPath(new URL('sample.pcap.gz', import.meta.url)),
  )) {
    if (++read === RESET_AT_FRAME) model.fault({ type: 'request-reset' });
    yield frame;
  }
}
const { sent, unconfirmed, cancelled } = await nic.sendAll(traffic());
await nic.close();

const { transmitted, dmaBytes } = model.stats();
const line = (count, text) => console.log(`${String(count).padStart(7)}  ${text}`);
console.log('\nWhere every packet went');
line(read, 'read from the sample capture');
line(sent, '  sent');
line(unconfirmed, '  unconfirmed: the device had them when it was reset');
line(cancelled, '  cancelled: the device never had them');
line(transmitted, 'left on the loopback wire');
line(received, '  received back');
console.log(
  `\n${model.violations.length} protocol violations, ${dmaBytes} bytes of DMA memory still held.`,
);
