import type { WireFactory, WirePort } from '../../model/wire.js';

export interface Cable {
  readonly ends: readonly [WireFactory, WireFactory];
  /** One of the NICs will take no more, so frames are lost from now on. */
  cut(): void;
}

/** Joins two models. It loses nothing: a frame waits in its sender until the other end has room. */
export function cable(): Cable {
  const ports: (WirePort | undefined)[] = [];
  let isCut = false;
  const end =
    (side: number): WireFactory =>
    (port) => {
      ports[side] = port;
      return {
        carry: (frame) => (isCut ? 'lost' : ports[1 - side]!.offer(frame)),
        onRoom: () => ports[1 - side]?.resume(),
      };
    };
  return {
    ends: [end(0), end(1)],
    cut() {
      isCut = true;
      for (const port of ports) port?.resume();
    },
  };
}
