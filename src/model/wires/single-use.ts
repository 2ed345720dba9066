import { GvnicError } from '../../util/errors.js';
import type { WireFactory } from '../wire.js';

/** For a wire whose file or socket is open already, and so cannot serve a second model. */
export function singleUse(name: string, plug: WireFactory): WireFactory {
  let used = false;
  return (port) => {
    if (used)
      throw new GvnicError(
        'busy',
        `The wire to ${name} has had a model. Open it again for another.`,
      );
    used = true;
    return plug(port);
  };
}
