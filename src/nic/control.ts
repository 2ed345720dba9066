import { checkInteger, checkKeys } from '../base/checks.js';
import { GvnicError, hasCode } from '../base/errors.js';
import { AdminError } from '../hw/admin-queue.js';
import { encodeAddRule, encodeDeleteRule, type FlowRule } from '../hw/flow-rules.js';
import type { Session } from '../hw/session.js';
import { needsRestart, pickSettings, settingNames, type Settings } from '../hw/settings.js';
import { configureFlowRule, readLinkSpeed } from '../hw/tuning.js';
import type { Supervisor } from './supervisor.js';

/** The command itself may be what resets the device. */
const MAX_ATTEMPTS = 5;

/** Changes to a NIC that is open. They take turns, and each waits for the NIC to be running. */
export class Control {
  readonly #supervisor: Supervisor;
  #lastCaller: Promise<unknown> = Promise.resolve();

  constructor(supervisor: Supervisor) {
    this.#supervisor = supervisor;
  }

  async configure(given: Settings): Promise<void> {
    checkKeys('configure', given, settingNames);
    const changes = pickSettings(given);
    const { driver } = this.#supervisor;
    const { wishes } = driver;
    await this.#perform(async (session) => {
      const settings = { ...wishes.settings, ...changes };
      const plan = session.replan(settings);
      const stranded = wishes.rules.find(({ queue }) => queue >= plan.queues);
      if (stranded) {
        throw new GvnicError(
          'invalid-option',
          `Flow rule ${stranded.id} uses queue ${stranded.queue}. Delete it first.`,
        );
      }
      if (settingNames.some((name) => needsRestart[name] && plan[name] !== session.plan[name])) {
        return wishes.attempt(settings, () => this.#supervisor.restart('reconfigure'));
      }
      await session.retune(plan);
      wishes.settings = settings;
      driver.refreshInfo();
      return undefined;
    });
  }

  addFlowRule(given: FlowRule): Promise<number> {
    const { wishes } = this.#supervisor.driver;
    const asked = { ...given };
    return this.#perform(async (session) => {
      const { queues, capabilities } = session.plan;
      const { maxFlowRules } = capabilities;
      if (maxFlowRules === 0)
        throw new GvnicError(
          'unsupported',
          'This device has no flow steering. See nic.capabilities.maxFlowRules.',
        );
      if (wishes.rules.length >= maxFlowRules)
        throw new GvnicError(
          'overflow',
          `The device takes ${maxFlowRules} flow rules. Delete one first.`,
        );
      const gap = wishes.rules.findIndex(({ id }, index) => id !== index);
      const id = checkInteger(
        'id',
        asked.id ?? (gap < 0 ? wishes.rules.length : gap),
        0,
        maxFlowRules - 1,
      );
      if (wishes.rules.some((rule) => rule.id === id)) {
        throw new GvnicError(
          'invalid-option',
          `Flow rule ${id} exists. Delete it first, or leave the id out.`,
        );
      }
      const rule = Object.freeze({
        ...asked,
        id,
        queue: checkInteger('queue', asked.queue, 0, queues - 1),
      });
      await this.#changeRules(session, encodeAddRule(rule));
      wishes.rules = [...wishes.rules, rule].sort((a, b) => a.id - b.id);
      return id;
    });
  }

  deleteFlowRule(id: number): Promise<void> {
    const { wishes } = this.#supervisor.driver;
    return this.#perform(async (session) => {
      if (!wishes.rules.some((rule) => rule.id === id)) {
        throw new GvnicError('invalid-option', `There is no flow rule ${id}. See nic.flowRules.`);
      }
      await this.#changeRules(session, encodeDeleteRule(id));
      wishes.rules = wishes.rules.filter((rule) => rule.id !== id);
    });
  }

  linkSpeed(): Promise<number> {
    return this.#perform(({ admin }) => readLinkSpeed(admin));
  }

  async #changeRules({ admin }: Session, body: Uint8Array): Promise<void> {
    try {
      await configureFlowRule(admin, body);
    } catch (error) {
      // The rule may or may not be in the device. As in Linux, a reset settles that.
      if (error instanceof AdminError && error.status === 'deadlineExceeded') {
        this.#supervisor.send({ type: 'fault', cause: 'admin-timeout', error });
      }
      throw error;
    }
    admin.throwIfStopped();
  }

  /** A task that a reset cuts short left nothing behind, so it runs again after the reset. */
  #perform<T>(task: (session: Session) => Promise<T>): Promise<T> {
    const result = this.#lastCaller.then(async () => {
      for (let attempt = 1; ; attempt++) {
        const { driver } = this.#supervisor;
        while (this.#supervisor.state !== 'running') await this.#supervisor.resumed();
        driver.queues.checkOpen();
        try {
          return await task(driver.session);
        } catch (error) {
          if (!hasCode(error, 'device-reset') || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    });
    this.#lastCaller = result.catch(() => {});
    return result;
  }
}
