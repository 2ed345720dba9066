/** Each act, where it first happened. How often a driver polls or rings says nothing. */
function firstOfEach(entries) {
  const first = new Map();
  const start = entries.findIndex(({ act }) =>
    /^write (adminPfn|driverStatus 00000001)$/.test(act),
  );
  const configured = entries.findIndex(({ act }) => act === 'configureResources');
  const isBringUp = entries.some(({ act }) => act === 'write driverVersion');
  for (const [at, { act, fields = {} }] of entries.entries()) {
    // Linux's timer reads the clock of the device's last life too.
    if (act === 'reportNicTimestamp' && (configured < 0 || at < configured)) continue;
    const name =
      isBringUp && at < start && act.startsWith('read') ? `${act} before the start` : act;
    if (!first.has(name)) first.set(name, fields);
  }
  return first;
}

/** The most acts that both did in the same order. */
function inStep(linux, ours) {
  const runs = [];
  for (const act of ours) {
    const before = runs.filter((run) => linux.indexOf(run.at(-1)) < linux.indexOf(act));
    runs.push([...(before.toSorted((a, b) => b.length - a.length)[0] ?? []), act]);
  }
  return runs.toSorted((a, b) => b.length - a.length)[0] ?? [];
}

/** In words, every way in which two recordings of one phase differ. */
export function differences(linuxEntries, ourEntries) {
  const [linux, ours] = [linuxEntries, ourEntries].map(firstOfEach);
  const shared = [...ours.keys()].filter((act) => linux.has(act));
  // Polls, and the doorbell of a command, fall wherever a timer puts them.
  const ordered = shared.filter((act) => !/^(read |write adminDoorbell)/.test(act));
  const steady = inStep([...linux.keys()], ordered);
  return [
    ...[...linux.keys()].filter((act) => !ours.has(act)).map((act) => `only Linux: ${act}`),
    ...[...ours.keys()].filter((act) => !linux.has(act)).map((act) => `only ours: ${act}`),
    ...ordered.filter((act) => !steady.includes(act)).map((act) => `at another point: ${act}`),
    ...shared.flatMap((act) =>
      Object.entries(ours.get(act))
        .filter(([name, value]) => value !== linux.get(act)[name])
        .map(([name, value]) => `${act} ${name}: ${value} for ${linux.get(act)[name]}`),
    ),
  ];
}
