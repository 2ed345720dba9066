// The manual against the built package: its samples, its links and its reference.
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { lacks, noTap } from './needs.js';
import { readManual, readPage, readReference, root } from './samples/markdown.js';
import { createProject, fileOf, run, runServer, typeCheck } from './samples/project.js';
import { needDevice, preambles, servers } from './samples/sections.js';

const read = (path: string) => readFileSync(join(root, path), 'utf8');
const pages = readManual();
const blocks = pages.flatMap((page) => page.blocks);
const samples = blocks.filter(({ language }) => language === 'js');
const notRunAlone = [...needDevice, ...servers.map(({ section }) => section)];

describe('the samples', () => {
  let folder: string;
  beforeAll(() => void (folder = createProject(samples)));
  afterAll(() => rmSync(folder, { recursive: true }));

  test('are all marked js, since no other code is checked', () => {
    const known = ['js', 'sh', 'json', 'mermaid', 'text', ''];
    expect(blocks.filter(({ language }) => !known.includes(language))).toEqual([]);
  });

  test('are in every section that sections.ts names', () => {
    const named = [...Object.keys(preambles), ...notRunAlone];
    expect(samples.map(({ section }) => section)).toEqual(expect.arrayContaining(named));
  });

  test('compile, in strict mode', async () => {
    expect(await typeCheck(folder)).toBeUndefined();
  });

  test.skipIf(noTap || lacks('ip', 'ping', 'nc')).each(servers)(
    '$command answers the commands that follow it (needs root, ip, ping and nc)',
    async ({ section, command, prints }) => {
      const [, commands] = blocks.filter((block) => block.section === section);
      expect(await runServer(folder, command, commands!.code)).toMatch(prints);
    },
  );

  for (const sample of samples.filter(({ section }) => !notRunAlone.includes(section))) {
    test(`${fileOf(sample)} runs and exits`, async () => {
      // A new sample must not reach the devices or the network of the machine that tests it.
      expect(sample.code, 'add it to needDevice').not.toMatch(
        /openNic\(\s*['"`]|gvnic\/pci|:\w\w\.\d['"`]/,
      );
      expect(sample.code, 'add it to servers').not.toMatch(
        /openBridge|\btap:|tapWire|ifaceWire|'(tap|iface):/,
      );
      expect(await run(folder, sample)).toBeUndefined();
    });
  }
});

test('every relative link and anchor resolves', () => {
  const broken = [...pages, ...readReference()].flatMap(({ path, links }) =>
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

describe('the reference', () => {
  const exported: Record<string, string> = JSON.parse(read('package.json')).exports;
  test.each(Object.values(exported).filter((file) => file.endsWith('.js')))(
    'has a section for each export of %s, and docs/api.md links to it',
    async (file) => {
      const page = `reference/${basename(file, '.js')}.md`;
      const names = Object.keys(await import(join(root, file))).map((name) => name.toLowerCase());
      expect(readPage(`docs/${page}`).anchors).toEqual(expect.arrayContaining(names));
      expect(readPage('docs/api.md').links).toContain(page);
    },
  );

  test('has a row for each error code, and no other', () => {
    const union = /type ErrorCode =([^;]*);/.exec(read('dist/util/errors.d.ts'))![1]!;
    const codes = Array.from(union.matchAll(/'(.+?)'/g), (match) => match[1]!);
    const section = read('docs/api.md')
      .split(/^## /m)
      .find((text) => text.startsWith('Errors\n'))!;
    const rows = Array.from(section.matchAll(/^\| `([\w-]+)/gm), (match) => match[1]!);
    expect(new Set(rows)).toEqual(new Set(codes));
  });
});
