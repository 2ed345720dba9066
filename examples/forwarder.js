// Forwards DNS, and nothing else, from one NIC to another. For a while the output stalls, and the
// pressure reaches all the way back to the sender: nothing is lost, and no queue grows.
import { filter, take } from 'rxjs';
import { openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { buildUdp, filterPackets } from 'gvnic/packet';

const FRAMES = 20_000;
const DNS = 53;
const STALL_MS = 200;

// The input's wire is a loopback, so what we send on it is what it receives.
const input = await openNic(createModel({ wire: 'loopback' }));
const outputModel = createModel({ wire: 'none' });
const output = await openNic(outputModel);

// This is the whole forwarder.
const forwarding = output.sendAll(
  input.packets$.pipe(take(FRAMES), filterPackets({ protocol: 'udp', port: DNS })),
);

let offered = 0;
function* traffic() {
  while (offered < FRAMES) {
    yield buildUdp({
      from: { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: 4000 },
      to: { mac: input.info.mac, ip: '10.0.0.2', port: offered++ % 2 === 0 ? DNS : 123 },
      payload: 'hello',
    });
  }
}

outputModel.fault({ type: 'stall-wire' });
input.pressure$.pipe(filter(Boolean), take(1)).subscribe(() => {
  setTimeout(() => {
    console.log(`The output is stalled, and the sender is held at frame ${offered} of ${FRAMES}.`);
    outputModel.fault({ type: 'resume-wire' });
  }, STALL_MS);
});

await input.sendAll(traffic());
const { sent, dropped } = await forwarding;
await Promise.all([input.close(), output.close()]);

const received = input.stats().rx.packets;
console.log(`${received} received, ${sent} forwarded, ${dropped} dropped.`);
