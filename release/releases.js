// Each release, and those of its tests that are not held against the current build.

const internals = 'It tests the inside of its own release, through deep imports.';

export const releases = [
  {
    commit: '6444ea5',
    // The rest of conformance/, and browser/, take minutes. They run with --all.
    quick: ['test/', 'conformance/samples.test.ts'],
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
      'conformance/planted-bug.test.ts': 'It edits a file of dist/, whose layout is not promised.',
      'conformance/install.test.ts': 'It packs and installs its own release.',
    },
    /** Tests that must fail, by file and full title. One that passes fails the run. */
    exceptions: [],
  },
];
