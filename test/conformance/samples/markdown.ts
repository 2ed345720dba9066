// As much of Markdown as the manual uses.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../../..', import.meta.url));

export interface Block {
  /** The page and the anchor of the heading above, such as `docs/streams.md#sending`. */
  readonly section: string;
  /** The line of the opening fence. */
  readonly line: number;
  readonly language: string;
  code: string;
}

export interface Page {
  readonly path: string;
  readonly anchors: string[];
  readonly links: string[];
  readonly blocks: Block[];
}

export function readPage(path: string): Page {
  const page: Page = { path, anchors: [], links: [], blocks: [] };
  let open: Block | undefined;
  for (const [index, text] of readFileSync(join(root, path), 'utf8').split(/\r?\n/).entries()) {
    const language = /^\s*```\s*(\w*)/.exec(text)?.[1];
    if (open) {
      if (language === undefined) open.code += `${text}\n`;
      else open = undefined;
    } else if (language !== undefined) {
      open = { section: `${path}#${page.anchors.at(-1)}`, line: index + 1, language, code: '' };
      page.blocks.push(open);
    } else {
      const heading = /^#+ (.*)/.exec(text)?.[1];
      if (heading) page.anchors.push(anchorOf(heading, page.anchors));
      const links = text.replace(/`[^`]*`/g, '').matchAll(/\]\(([^)\s]+)/g);
      page.links.push(...Array.from(links, (match) => match[1]!));
    }
  }
  if (open) throw new Error(`${path}:${open.line}: this block is never closed.`);
  return page;
}

/** As GitHub makes them. */
function anchorOf(heading: string, taken: string[]): string {
  const plain = heading
    .toLowerCase()
    .replace(/[^\p{L}\p{N} _-]/gu, '')
    .replaceAll(' ', '-');
  let anchor = plain;
  for (let repeat = 1; taken.includes(anchor); repeat++) anchor = `${plain}-${repeat}`;
  return anchor;
}

export function readManual(): Page[] {
  const docs = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'));
  return ['README.md', ...docs.map((name) => `docs/${name}`)].map(readPage);
}

/** The generated pages. Their code blocks are signatures, and not samples. */
export function readReference(): Page[] {
  return readdirSync(join(root, 'docs/reference')).map((name) =>
    readPage(`docs/reference/${name}`),
  );
}
