import { firstValueFrom } from 'rxjs';
import { NUMBER, udpFrame, writeNumber } from '../support/frames.js';
import { openRig } from '../support/rig.js';
import { roundTrips } from '../support/sampling.js';

/** Out through TX, round the wire, and in through RX. */
export default async function latency({ size, poll }) {
  const rig = await openRig({ poll }, { echoes: true });
  const { rx, tx } = rig.nic;
  const frame = udpFrame(size);
  const view = new DataView(frame.buffer);
  const write = (burst) => burst.push(frame);
  await firstValueFrom(tx[0].credit$);
  const result = await roundTrips(
    (number) => (writeNumber(view, 0, number), tx[0].sendBurst(write)),
    (onAnswer) =>
      rx[0].bursts$.subscribe((burst) =>
        onAnswer(burst.view(0).getInt32(burst.offset(0) + NUMBER, true)),
      ),
  );
  await rig.close();
  return result;
}
