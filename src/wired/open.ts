import type { NicOptions } from '../nic/options.js';
import type { Nic } from '../nic/nic.js';
import { checkChoice, invalidOption } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { createModel, type Model, type ModelOptions } from '../model/model.js';
import { resolveSpec } from '../model/options.js';
import { createWorkerModel } from '../model/worker/index.js';
import { isFileWireText, isWireText, openWire, WIRE_CHOICES } from '../model/wires/text.js';

/** For `openNicOn`: the driver's options, and three that only a wire heeds. */
export interface WiredNicOptions extends NicOptions {
  /** The device at the end of the wire. */
  readonly model?: Omit<ModelOptions, 'wire'> | undefined;
  /** Runs the model on a thread of its own, so that `gvnic/workers` can reach it. */
  readonly forWorkers?: boolean | undefined;
  /** As `openWire` takes it. */
  readonly offloads?: boolean | undefined;
}

/** A NIC, and what it is plugged into. */
export interface WiredNic extends AsyncDisposable {
  readonly nic: Nic;
  /** Absent for a device that is not ours to make. */
  readonly model: Model | undefined;
  /**
   * Resolves once a file has delivered everything, and the driver has handed all of it on. Rejects
   * if the wire fails. Otherwise it never settles. Awaiting it is optional.
   */
  readonly wireEnded: Promise<void>;
  /** Closes the NIC, and then the model. May be called again. */
  readonly close: () => Promise<void>;
}

/**
 * Opens a NIC on whatever `where` names: a wire, as `--wire` takes it, or a device, as `openNic`
 * does. A file starts when something subscribes.
 *
 * @example
 * const { nic, wireEnded, close } = await openNicOn('file:trace.pcap'); // or 'iface:eth0', '00:05.0'
 */
export async function openNicOn(where: string, options: WiredNicOptions = {}): Promise<WiredNic> {
  if (typeof where !== 'string')
    throw invalidOption("openNicOn's first argument", where, `a device's name, ${WIRE_CHOICES}`);
  // The driver checks the names.
  if (Object(options) !== options)
    throw invalidOption('The options of openNicOn', options, 'an object');
  const { model: device = {}, forWorkers = false, offloads, ...nicOptions } = options;
  checkChoice('forWorkers', forWorkers, [true, false]);
  const { driveDevice, driveModel } = await import('./drive.js');
  if (!isWireText(where)) return driveDevice(where, nicOptions).catch(mentionWires);

  const { mtu: largest } = resolveSpec(device, forWorkers ? [] : ['clock']);
  // A TAP must not send more than the driver takes.
  const mtu = nicOptions.mtu ?? largest;
  const model = forWorkers
    ? await createWorkerModel({ ...device, wire: { text: where, mtu, offloads } })
    : createModel({
        clock: nicOptions.clock,
        ...device,
        wire: await openWire(where, { mtu, offloads }),
      });
  return driveModel(model, nicOptions, isFileWireText(where));
}

function mentionWires(error: unknown): never {
  if (!(error instanceof GvnicError) || !['no-device', 'not-gvnic'].includes(error.code))
    throw error;
  throw new GvnicError(error.code, `${error.message} A wire is ${WIRE_CHOICES}.`, { cause: error });
}
