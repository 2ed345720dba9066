// Follows the device's events, to tell how far the guest's driver has got.
import type { DeviceEvent } from '../../model/activity.js';
import type { ModelServer } from '../../model/server/index.js';
import { queueFormat, type Format } from '../../protocol/formats.js';
import { nameOf } from '../../protocol/struct.js';

export class DriverProgress {
  hasConnected = false;
  hasTouchedRegisters = false;
  hasReadDescription = false;
  hasTriedToConfigure = false;
  /** The format that the driver asked for, if the device refused it as not on offer. */
  refusedFormat: string | undefined;
  /** How many times the device has gone back into reset, whoever caused it. */
  resets = 0;
  /** Grows whenever a queue comes or goes, which may lose the frames that are in flight. */
  queueChanges = 0;
  readonly #offered: Format;

  constructor(server: ModelServer, offered: Format) {
    this.#offered = offered;
    server.client$.subscribe(({ type }) => (this.hasConnected ||= type === 'connected'));
    server.activity$.subscribe((event) => this.#note(event));
  }

  #note(event: DeviceEvent): void {
    // Firmware writes the PCI command register of every device, with or without a driver.
    if (event.type === 'access') this.hasTouchedRegisters ||= event.register !== 'pciCommand';
    if (event.type === 'queue' && event.change !== 'stopped') this.queueChanges++;
    if (event.type === 'state' && event.state === 'reset') {
      this.resets++;
      this.queueChanges++;
    }
    if (event.type !== 'command') return;
    if (event.command === 'describeDevice') this.hasReadDescription ||= event.status === 'passed';
    if (event.command !== 'configureResources') return;
    this.hasTriedToConfigure = true;
    // A driver from before there were several formats leaves the field 0, and means GQI-QPL.
    const asked = nameOf(queueFormat, event.fields['queueFormat'] || queueFormat['gqi-qpl']);
    if (event.status !== 'passed' && asked !== this.#offered) this.refusedFormat = asked;
  }
}
