// Holds back the machines' actors and timers, so that a path decides which of them comes next.
import { from, switchMap } from 'rxjs';
import { fromEventObservable, fromObservable, fromPromise } from 'xstate';

/** The real actors, each of which waits to be let through before it does its work. */
export class Gates {
  #waiting = new Map();

  fit(lifecycle) {
    const { actors } = lifecycle.implementations;
    const { release } = actors;
    const promises = (machine, names) =>
      Object.fromEntries(
        names.map((name) => {
          const { config } = machine.implementations.actors[name];
          return [name, fromPromise((args) => this.#wait(args).then(() => config(args)))];
        }),
      );
    const stream = (name) => (args) =>
      from(this.#wait(args)).pipe(switchMap(() => actors[name].config(args)));
    return lifecycle.provide({
      actors: {
        ...promises(lifecycle, [
          'probe',
          'startSession',
          'step',
          'confirmStatus',
          'serveRequest',
          'readStatus',
        ]),
        managementInterrupts: fromEventObservable(stream('managementInterrupts')),
        drain: fromObservable(stream('drain')),
        release: release.provide({
          actors: promises(release, ['requestIfNeeded', 'readAcknowledgement', 'recallWorkers']),
        }),
      },
    });
  }

  /** Lets through the waiting actors whose id contains `id`. Returns whether there was one. */
  open(id = '') {
    const chosen = [...this.#waiting].filter(
      ([actor]) => actor.id.includes(id) && actor.getSnapshot().status === 'active',
    );
    for (const [actor, pass] of chosen) {
      this.#waiting.delete(actor);
      pass();
    }
    return chosen.length > 0;
  }

  #wait({ self }) {
    return new Promise((resolve) => this.#waiting.set(self, resolve));
  }
}

/** A clock for the machines. A timer fires only when it is asked for, and never early. */
export class HeldTimers {
  pending = new Set();
  system;
  #clock;

  constructor(clock) {
    this.#clock = clock;
  }

  setTimeout(task, ms) {
    // XState does not tell a clock what a timer is for, but it has just written that down.
    const { event } = Object.values(this.system.getSnapshot()['_scheduledEvents']).at(-1);
    const timer = { type: event.type, at: this.#clock.now() + ms, task };
    this.pending.add(timer);
    return timer;
  }

  clearTimeout(timer) {
    this.pending.delete(timer);
  }

  /** Fires the earliest timer whose event contains `type`. */
  async fire(type) {
    const [timer] = [...this.pending]
      .filter((held) => held.type.includes(type))
      .toSorted((a, b) => a.at - b.at);
    if (timer === undefined) throw new Error(`No timer is set for ${type}.`);
    await this.#clock.advance(Math.max(0, timer.at - this.#clock.now()));
    this.pending.delete(timer);
    timer.task();
  }
}
