// The manual against the built package: its samples, its links and its reference.
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { noTap } from './needs.js';
import { readManual, readPage, root } from './samples/markdown.js';
import { createProject, fileOf, run, typeCheck } from './samples/project.js';
import { needDevice, needTap, preambles } from './samples/sections.js';

const read = (path: string) => readFileSync(join(root, path), 'utf8');
const pages = readManual();
const blocks = pages.flatMap((page) => page.blocks);
const samples = blocks.filter(({ language }) => language === 'js');

describe('the samples', () => {
  let folder: string;
  beforeAll(() => void (folder = createProject(samples)));
  afterAll(() => rmSync(folder, { recursive: true }));

  test('are all marked js, since no other code is checked', () => {
    const known = ['js', 'sh', 'json', 'mermaid', 'text', ''];
    expect(blocks.filter(({ language }) => !known.includes(language))).toEqual([]);
  });

  test('are in every section that sections.ts names', () => {
    const named = [...Object.keys(preambles), ...needDevice, ...needTap];
    expect(samples.map(({ section }) => section)).toEqual(expect.arrayContaining(named));
  });

  test('compile, in strict mode', async () => {
    expect(await typeCheck(folder)).toBeUndefined();
  });

  for (const sample of samples.filter(({ section }) => !needDevice.includes(section))) {
    const usesTap = needTap.includes(sample.section);
    const title = `${fileOf(sample)} runs and exits${usesTap ? ' (needs root)' : ''}`;
    test.skipIf(usesTap && noTap)(title, async () => {
      // A new sample must not reach the devices or the network of the machine that tests it.
      expect(sample.code, 'add it to needDevice').not.toMatch(
        /openNic\(\s*['"`]|gvnic\/pci|:\w\w\.\d['"`]/,
      );
      if (!usesTap) {
        expect(sample.code, 'add it to needTap').not.toMatch(
          /openBridge|\btap:|tapWire|ifaceWire|'(tap|iface):/,
        );
      }
      expect(await run(folder, sample)).toBeUndefined();
    });
  }
});

test('every relative link and anchor resolves', () => {
  const broken = pages.flatMap(({ path, links }) =>
    links
      .filter((link) => {
        if (/^[a-z]+:/.test(link)) return false;
        const [file, anchor] = link.split('#');
        const target = file ? join(dirname(path), file) : path;
        if (!existsSync(join(root, target))) return true;
        return anchor !== undefined && !readPage(target).anchors.includes(anchor);
      })
      .map((link) => `${path}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test('the README links to every page', () => {
  const [readme, ...docs] = pages;
  expect(readme!.links).toEqual(expect.arrayContaining(docs.map(({ path }) => path)));
});

describe('docs/api.md', () => {
  /** The name that starts each table row under a heading, up to the next heading. */
  function rowsUnder(heading: string): string[] {
    const sections = read('docs/api.md').split(/^#+ /m);
    const section = sections.find((text) => text.startsWith(`${heading}\n`)) ?? '';
    return Array.from(section.matchAll(/^\| `([\w$-]+)/gm), (match) => match[1]!);
  }

  const exported: Record<string, string> = JSON.parse(read('package.json')).exports;
  for (const [entry, file] of Object.entries(exported).filter(([, to]) => to.endsWith('.js'))) {
    const name = `gvnic${entry.slice(1)}`;
    test(`has a row for each export of ${name}, and no other`, async () => {
      const names = Object.keys(await import(join(root, file)));
      expect(new Set(rowsUnder(`\`${name}\``))).toEqual(new Set(names));
    });
  }

  test('has a row for each member of a Nic, and no other', async () => {
    const [{ openNic }, { createModel }] = [await import('gvnic'), await import('gvnic/model')];
    const nic = await openNic(createModel());
    await nic.close();
    expect(new Set(rowsUnder('`Nic`'))).toEqual(new Set(Object.keys(nic)));
  });

  test('has a row for each error code, and no other', () => {
    const union = /type ErrorCode =([^;]*);/.exec(read('dist/util/errors.d.ts'))![1]!;
    const codes = Array.from(union.matchAll(/'(.+?)'/g), (match) => match[1]!);
    expect(new Set(rowsUnder('Errors'))).toEqual(new Set(codes));
  });
});
