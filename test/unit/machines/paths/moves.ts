// Moves that all three machines share.

/** Arms a fault, if one is given, and lets the invoked actor `id` do its real work. */
export const letThrough = (id, fault, parameters) => (run) => {
  if (fault) run.fault(fault, parameters);
  run.gates.open(id);
};

export const timeOut = ({ type }) => [{ cause: (run) => run.timers.fire(type) }];
export const request = ({ type }) => [{ cause: (run) => run.nic.send({ type }) }];
