// A served model needs its driver in another process. These helpers watch an in-process one.
import type { ModelServer } from 'gvnic/model';
import { NEVER } from 'rxjs';
import { onTestFinished, vi } from 'vitest';
import { ModelCore } from '../../src/model/core.js';
import { controlsOf } from '../../src/model/model.js';

/** Calls `onModel` for each model of the current test, when a driver first maps memory for it. */
export function watchModels(onModel: (server: ModelServer) => void): void {
  const seen = new WeakSet<ModelCore>();
  const map = Reflect.get(ModelCore.prototype, 'map');
  const spy = vi.spyOn(ModelCore.prototype, 'map');
  spy.mockImplementation(function (this: ModelCore, address, bytes) {
    if (!seen.has(this)) onModel(asServer(this));
    seen.add(this);
    map.call(this, address, bytes);
  });
  onTestFinished(() => spy.mockRestore());
}

function asServer(core: ModelCore): ModelServer {
  const { activity$, violation$, warning$, port } = core;
  const streams = { activity$, violation$, warning$, received$: port.received$, client$: NEVER };
  return { ...controlsOf(core), ...streams, snapshot: () => core.snapshot() };
}
