// The NICs around a random pipeline, their traffic, and a consumer that can be stalled.
import { openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { VirtualClock } from 'gvnic/testing';
import { ipFrame, range } from '../../../support/frames.js';
import { schedulerOn } from '../../../support/scheduler.js';

/** Packets a millisecond. */
export const RATE = 40;
/** Where the numbers of each kind of value start. */
export const FIRST = { nic: 0, second: 1e6, flood: 2e6 };

/** Eight flows, so that each of two queues gets some. */
const flows = range(8).map((flow) => ipFrame({ sourcePort: 1000 + flow }));

/** The number is at the end, where a view of the packet has it too. */
export function frameOf(number) {
  const frame = flows[number % flows.length].slice();
  frame.set([number >> 16, number >> 8, number], frame.length - 3);
  return frame;
}

export const numberOf = (bytes) => (bytes.at(-3) << 16) | (bytes.at(-2) << 8) | bytes.at(-1);

/** `nic` feeds the pipeline, `second` does until it is switched away from, and `control` never does. */
export async function openWorld(format, queues) {
  const clock = new VirtualClock();
  const open = async (ringSize, more) => {
    const model = createModel({ format, ringSize, txPages: 16, wire: 'none', clock });
    return [model, await clock.until(openNic(model, { clock, ...more }))];
  };
  const [model, nic] = await open(256, { queues });
  const [secondModel, second] = await open(64);
  const [controlModel, control] = await open(64);
  const [outModel, output] = await open(64);
  const got = [];
  const injected = { nic: 0, second: 0, control: 0 };
  let stall;
  outModel.sent$.subscribe((frame) => got.push(numberOf(frame)));
  return {
    clock,
    model,
    nic,
    second,
    control,
    output,
    got,
    injected,
    scheduler: schedulerOn(clock),
    /** Has packets arrive on every NIC, until `nic` has had `count` more. */
    pour: async (count) => {
      for (const end = injected.nic + count; injected.nic < end; await clock.advance(1)) {
        for (const _ of range(RATE)) {
          model.inject(frameOf(injected.nic++));
          controlModel.inject(frameOf(injected.control++));
        }
        for (const _ of range(4)) secondModel.inject(frameOf(FIRST.second + injected.second++));
      }
    },
    async take({ data }) {
      got.push(numberOf(data));
      await stall?.promise;
    },
    stall() {
      outModel.fault({ type: 'stall-wire' });
      stall = {};
      stall.promise = new Promise((resolve) => (stall.resume = resolve));
    },
    resume() {
      outModel.fault({ type: 'resume-wire' });
      stall.resume();
    },
  };
}
