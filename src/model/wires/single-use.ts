import { GvnicError } from '../../util/errors.js';
import type { WireFactory } from '../wire.js';

/** Lets a wire be plugged in only once, because its open file or socket cannot serve two models. */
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
