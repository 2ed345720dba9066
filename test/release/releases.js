// Each release, and those of its tests that are not held against the current build.

const internals = 'It tests the inside of its own release, through deep imports.';
const editsDist = 'It edits a file of dist/, whose layout is not promised.';
const installsItself = 'It packs and installs its own release.';

const allowsNoAdditions =
  'It allows no additions. This run checks that nothing has left surface.json.';
const lacksRows = "The release's manual has no rows for what was added since.";
const corrected = 'It is a corrected result in docs/api.md.';
const NIC_ROWS = 'docs/api.md > has a row for each member of a Nic, and no other';

const hostCorrections = (file) => [
  ...['first', 'last'].map((which) => ({
    file,
    title: `counts as fragment: a ${which} fragment`,
    why: `It expects a fragment to be dropped at once, and not kept for reassembly. ${corrected}`,
  })),
  {
    file,
    title: 'counts as noListener: another port',
    why: `It expects no ICMP error for a closed port. ${corrected}`,
  },
];

export const releases = [
  {
    commit: '6444ea5',
    // The rest of conformance/, and browser/, take minutes. They run with --all.
    quick: ['test/', 'conformance/samples.test.ts'],
    /** Files of dist/ that its tests read by path, and where those are now. */
    moved: { 'base/errors.d.ts': 'util/errors.d.ts' },
    /** Files that are not run. */
    leftOut: {
      'test/base/slab.test.ts': internals,
      'test/cli/pacer.test.ts': internals,
      'test/hw/admin-queue.test.ts': internals,
      'test/machines/paths.test.ts': internals,
      'test/os/calls.test.ts': internals,
      'test/os/last-words.test.ts': internals,
      'test/protocol/codecs.test.ts': internals,
      'conformance/layouts.test.ts': internals,
      'conformance/planted-bug.test.ts': editsDist,
      'conformance/install.test.ts': installsItself,
    },
    /** Tests that must fail, by file and full title. One that passes fails the run. */
    exceptions: [
      ...[
        'the entry points, and the values and types that each exports',
        'the members of a NIC, its queues and a model',
        'the commands, and their flags',
        'the error codes',
      ].map((title) => ({
        file: 'test/surface.test.ts',
        title,
        why: allowsNoAdditions,
      })),
      ...['', '/machines', '/metrics', '/model', '/packet', '/testing', '/trace', '/workers'].map(
        (entry) => ({
          file: 'conformance/samples.test.ts',
          title: `docs/api.md > has a row for each export of gvnic${entry}, and no other`,
          why: lacksRows,
        }),
      ),
      {
        file: 'conformance/samples.test.ts',
        title: 'docs/api.md > has a row for each error code, and no other',
        why: lacksRows,
      },
      { file: 'conformance/samples.test.ts', title: NIC_ROWS, why: lacksRows },
      {
        file: 'test/cli/ui.test.ts',
        title: '["info","--trace","-"] is refused before it starts',
        why: 'It expects - to be refused, which now means standard output in every flag.',
      },
      ...['lifecycle', 'queue', 'release', 'dhcp'].map((name) => ({
        file: 'test/cli/chart.test.ts',
        title: `the ${name} chart > is up to date in the docs`,
        why: "It compares with the release's drawing, and the machine has gained transitions.",
      })),
      ...Object.entries({
        lifecycle: 'settings.changing',
        release: 'deferring',
        dhcp: 'rebooting',
      }).flatMap(([name, state]) =>
        ['has every state once as SVG', 'has every state as Mermaid'].map((title) => ({
          file: 'test/cli/chart.test.ts',
          title: `the ${name} chart > ${title}`,
          why: `It compares with the release's own machine, which lacks the state ${state}.`,
        })),
      ),
      {
        file: 'test/model/features.test.ts',
        title:
          'interrupts > GQI: none while masked, one for each arming, and remembered in between',
        why: 'It expects a block to start masked. Nanos, which runs on the real device, needs it armed.',
      },
      ...hostCorrections('test/host/host.test.ts'),
      {
        file: 'test/host/host.test.ts',
        title: 'bad input is refused by name',
        why: 'It expects a gateway without an address to be refused, which now goes with DHCP.',
      },
    ],
  },
  {
    commit: '07e9eed',
    quick: ['test/unit/', 'examples/', 'test/conformance/samples.test.ts'],
    moved: {},
    leftOut: {
      'test/unit/cli/pacer.test.ts': internals,
      'test/unit/cli/selftest-device.test.ts': internals,
      'test/unit/hw/admin-queue.test.ts': internals,
      'test/unit/hw/queue-pair.test.ts': internals,
      'test/unit/lab-selftests.test.ts': "It tests its own release's lab.",
      'test/unit/machines/paths.test.ts': internals,
      'test/unit/os/calls.test.ts': internals,
      'test/unit/os/exit-hooks.test.ts': internals,
      'test/unit/pci/doctor.test.ts': internals,
      'test/unit/pci/first-run.test.ts': internals,
      'test/unit/protocol/codecs.test.ts': internals,
      'test/unit/util/fence.test.ts': internals,
      'test/unit/util/slab.test.ts': internals,
      'test/conformance/layouts.test.ts': internals,
      'test/conformance/planted-bug.test.ts': editsDist,
      'test/slow/planted-bugs.test.ts': editsDist,
      'test/conformance/install.test.ts': installsItself,
    },
    exceptions: [
      ...[
        'the entry points, and the values and types that each exports',
        'the members of a NIC, its queues and a model',
        'the commands, and their flags',
      ].map((title) => ({ file: 'test/unit/surface.test.ts', title, why: allowsNoAdditions })),
      ...['/machines', '/metrics', '/packet', '/trace'].map((entry) => ({
        file: 'test/conformance/samples.test.ts',
        title: `docs/api.md > has a row for each export of gvnic${entry}, and no other`,
        why: lacksRows,
      })),
      ...hostCorrections('test/unit/host/host.test.ts'),
      {
        file: 'test/unit/workers/workers.test.ts',
        title: 'gvnic forward --workers runs on the worker model, and on one device only',
        why: 'It expects --workers with --to to be refused, which now forwards between the two devices.',
      },
      { file: 'test/conformance/samples.test.ts', title: NIC_ROWS, why: lacksRows },
      {
        file: 'test/unit/streams/holds.test.ts',
        title: 'both sides of zip are held',
        why: `An input whose packets are projected away looks like a notifier. ${corrected}`,
      },
      {
        file: 'test/unit/cli/chart.test.ts',
        title: 'the lifecycle chart > is up to date in the docs',
        why: "It compares with the release's drawing, and the machine has gained actions.",
      },
    ],
  },
];
