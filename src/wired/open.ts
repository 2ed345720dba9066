import type { NicOptions } from '../nic/options.js';
import type { Nic } from '../nic/nic.js';
import { checkChoice, invalidOption } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { createModel, type Model, type ModelOptions } from '../model/model.js';
import { resolveSpec } from '../model/options.js';
import { createWorkerModel } from '../model/worker/index.js';
import { isFileWireText, isWireText, openWire, WIRE_CHOICES } from '../model/wires/text.js';

/** The options of `openNicOn`: those of `openNic`, and three that apply only to a wire. */
export interface WiredNicOptions extends NicOptions {
  /** The options of the device model that is attached to the wire. */
  readonly model?: Omit<ModelOptions, 'wire'> | undefined;
  /** Runs the model on a thread of its own, so that `gvnic/workers` can reach it. */
  readonly forWorkers?: boolean | undefined;
  /** The `offloads` option of `openWire`. */
  readonly offloads?: boolean | undefined;
}

/** A NIC, and the device model that it runs on. */
export interface WiredNic extends AsyncDisposable {
  readonly nic: Nic;
  /** The model. It is undefined if `openNicOn` was given the name of a device, and not a wire. */
  readonly model: Model | undefined;
  /**
   * Resolves once a file wire has played every frame, and the driver has delivered them all.
   * Rejects if the wire fails. Otherwise the promise never settles. Awaiting it is optional.
   */
  readonly wireEnded: Promise<void>;
  /** Closes the NIC, and then the model. May be called again. */
  readonly close: () => Promise<void>;
}

/**
 * Opens a NIC on the wire (as `--wire` takes it) or the device (as `openNic` takes it) that `where`
 * names. A file starts to play when something subscribes to the NIC's packets.
 *
 * @example
 * const { nic, wireEnded, close } = await openNicOn('file:trace.pcap'); // or 'iface:eth0', '00:05.0'
 */
export async function openNicOn(where: string, options: WiredNicOptions = {}): Promise<WiredNic> {
  if (typeof where !== 'string')
    throw invalidOption("openNicOn's first argument", where, `a device's name, ${WIRE_CHOICES}`);
  // Only the type is checked here, because `openNic` rejects unknown option names.
  if (Object(options) !== options)
    throw invalidOption('The options of openNicOn', options, 'an object');
  const { model: device = {}, forWorkers = false, offloads, ...nicOptions } = options;
  checkChoice('forWorkers', forWorkers, [true, false]);
  const { driveDevice, driveModel } = await import('./drive.js');
  if (!isWireText(where)) return driveDevice(where, nicOptions).catch(mentionWires);

  const { mtu: largest } = resolveSpec(device, forWorkers ? [] : ['clock']);
  // A TAP must not send frames larger than the driver's MTU.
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
