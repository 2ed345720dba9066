// What `gvnic conform` finds in each driver, with the cause. Every case that is not listed must pass,
// and any warning that is not listed fails the lab. `cases` and `reason` match a result's text.

const ipxeIgnoresRequests = {
  cases: /\/requested-reset$/,
  verdict: 'fail',
  reason: /the driver did not reset it/,
  cause:
    'iPXE takes no interrupts, and reads the device status only for debug messages. Its gve_watchdog ' +
    'looks only for a reset that has happened, by the admin PFN.',
};

const ipxeSpinsOnZeroCounter = {
  cases: /^gqi-\w+\/reset-zeroes-counters$/,
  verdict: 'fail',
  reason: /^In silent-reset: The guest answered nothing/,
  cause:
    "gve_poll_tx counts up until it reaches the device's TX counter. When that goes back to 0, the " +
    'loop has almost 2^32 turns to go, and the watchdog cannot run meanwhile.',
};

/** The case of all quirks fails for those that fail alone, and must clear every other. */
const quirksFail = (format, ...causes) => ({
  cases: new RegExp(`^${format}/quirks$`),
  verdict: 'fail',
  reason: new RegExp(
    `${causes.map((quirk) => `It fails with ${quirk} alone\\. `).join('')}The other \\d+ quirks passed\\.$`,
  ),
  cause: `See the entries for ${causes.join(' and ')}.`,
});

const ipxe = {
  results: [
    ipxeIgnoresRequests,
    ipxeSpinsOnZeroCounter,
    quirksFail('gqi-qpl', 'reset-zeroes-counters'),
  ],
  warnings: [
    { name: 'reset-ignored', cases: ipxeIgnoresRequests.cases, cause: ipxeIgnoresRequests.cause },
  ],
};

export const expected = {
  linux: {
    results: [
      {
        cases: /\/reset-echoes$/,
        verdict: 'fail',
        reason: /^In silent-reset: The driver is in a reset loop/,
        cause:
          'gve_adminq_release asks for a reset without looking whether the device is in reset ' +
          'already. The quirk answers that with another silent reset, and so on for ever.',
      },
      {
        cases: /^gqi-\w+\/reset-zeroes-counters$/,
        verdict: 'fail',
        reason: /^In silent-reset: The guest answered nothing/,
        cause:
          'At the first TX timeout, gve_tx_timeout only polls the queue. gve_tx_poll takes the counter ' +
          'of 0 for almost 2^32 completions, and wakes the queue, so the second timeout never comes.',
      },
      quirksFail('gqi-qpl', 'reset-echoes', 'reset-zeroes-counters'),
      quirksFail('dqo-rda', 'reset-echoes'),
    ],
    warnings: [
      {
        name: 'reset-ignored',
        cases: /\/(quirks|reset-zeroes-counters)$/,
        cause: 'Under reset-zeroes-counters, Linux never resets the device after a silent reset.',
      },
    ],
  },
  'ipxe-testing': ipxe,
  'ipxe-trixie': {
    results: [
      {
        cases: /^(gqi-rda|dqo-rda|dqo-qpl)\//,
        verdict: 'unsupported',
        reason: /^The driver asked for gqi-qpl|^The guest never answered in/,
        cause: 'This iPXE has only GQI-QPL, and configures it whatever the device offers.',
      },
      ...ipxe.results,
    ],
    warnings: [
      ...ipxe.warnings,
      {
        name: 'short-description-buffer',
        cases: /./,
        cause:
          'This iPXE asks for only the first 40 bytes of the description, without its options.',
      },
    ],
  },
};
