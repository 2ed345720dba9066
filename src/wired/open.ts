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
  /**
   * The options of the device model that is attached to the wire. Default: the model's defaults.
   */
  readonly model?: Omit<ModelOptions, 'wire'> | undefined;
  /** Whether the model runs on its own thread, as `gvnic/workers` requires. Default: false. */
  readonly forWorkers?: boolean | undefined;
  /** Whether TCP crosses a TAP unsegmented, in packets over its MTU. Default: true. */
  readonly offloads?: boolean | undefined;
}

/** A NIC, and the device model that it runs on. */
export interface WiredNic extends AsyncDisposable {
  /** The open NIC. */
  readonly nic: Nic;
  /** The model. It is undefined if `openNicOn` was given the name of a device, and not a wire. */
  readonly model: Model | undefined;
  /**
   * Resolves once a file wire has played every frame, and the driver has delivered them all.
   * Rejects if the wire fails. Otherwise the promise never settles. Awaiting it is optional.
   */
  readonly wireEnded: Promise<void>;
  /** Closes the NIC, and then the model. It is safe to call more than once. */
  readonly close: () => Promise<void>;
}

/**
 * Opens a NIC on a wire or on a device, and resolves with the NIC and its model.
 *
 * `where` is a wire as `openWire` takes it, such as `file:trace.pcap` or `iface:eth0`, or a device
 * as `openNic` takes it, such as `00:05.0`. For a wire, this function creates the model too. A file
 * starts to play when something subscribes to the NIC's packets.
 *
 * Rejects with the errors of `openWire` and `openNic`, such as `io` or `no-device`.
 *
 * @example
 * const { nic, wireEnded, close } = await openNicOn('file:trace.pcap');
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
