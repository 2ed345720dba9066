// What is promised for good. A name may be added to fixtures/surface.json, and never taken away.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { filesLoadedBy, unexportedTypes } from '../support/public-types.js';
import { rig } from '../support/rig.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const promised = JSON.parse(read('test/fixtures/surface.json'));
const matches = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found);
const sorted = (names) => [...new Set<string>(names)].sort();

const { exports } = JSON.parse(read('package.json'));
const entries = Object.keys(exports).filter((entry) => entry !== './package.json');

test('the entry points, and the values and types that each exports', async () => {
  const surface = {};
  for (const entry of entries) {
    const declarations = read(exports[entry].replace(/js$/, 'd.ts'));
    const listed = matches(declarations, /^export (?:type )?\{([^}]*)\}/gm).flatMap((list) =>
      matches(list, /(\w+)\s*(?:,|$)/g),
    );
    const declared = matches(
      declarations,
      /^export (?:declare )?(?:function|interface|type|class|const) (\w+)/gm,
    );
    const values = Object.keys(await import(join(import.meta.dirname, '../..', exports[entry])));
    const types = [...listed, ...declared].filter((name) => !values.includes(name));
    surface[entry] = { values: sorted(values), types: sorted(types) };
  }
  expect(surface).toEqual(promised.exports);
});

const declarationsOf = (entry) =>
  join(import.meta.dirname, '../..', exports[entry].replace(/js$/, 'd.ts'));

test('every type that a public signature names is exported', () => {
  expect(unexportedTypes(entries.map(declarationsOf))).toEqual([]);
});

test("only gvnic/machines loads XState's types", () => {
  const loadsXstate = (some) =>
    filesLoadedBy(some.map(declarationsOf)).some((file) => file.includes('node_modules/xstate/'));
  expect(loadsXstate(entries.filter((entry) => entry !== './machines'))).toBe(false);
  expect(loadsXstate(['./machines'])).toBe(true);
});

test('the members of a NIC, its queues and a model', async () => {
  const { nic, model } = await rig();
  const objects = { Nic: nic, RxQueue: nic.rx[0], TxQueue: nic.tx[0], Model: model };
  const members = Object.entries(objects).map(([name, object]) => [
    name,
    sorted(Object.keys(object)),
  ]);
  expect(Object.fromEntries(members)).toEqual(promised.members);
});

test('the error codes', () => {
  const union = /type ErrorCode =([^;]*);/.exec(read('dist/util/errors.d.ts'))[1];
  expect(sorted(matches(union, /'([\w-]+)'/g))).toEqual(promised.errorCodes);
});

test('the commands, and their flags', async () => {
  const help = async (...command) => (await runCli([...command, '--help'])).stdout;
  const names = matches((await help()).split('Commands:')[1], /^ {2}(\w+)/gm).filter(
    (name) => name !== 'help',
  );
  const commands = {};
  for (const name of names)
    commands[name] = sorted(matches(await help(name), /^ {2}(?:-\w, )?(--[\w-]+)/gm));
  expect(commands).toEqual(promised.commands);
});
