// The page is one HTML file, made when the package is built. Its `source` tells it what to show.
import { readFile } from 'node:fs/promises';

/** `browser` runs the demo in the page. `live` and `served` fetch from the page's server. */
export type PageSource =
  | { readonly from: 'browser' | 'live' }
  | { readonly from: 'served'; readonly name: string }
  | { readonly from: 'embedded'; readonly name: string; readonly trace: string };

const SOURCE = /(?<=<script type="application\/json" id="source">)[^<]*/;

export async function pageFor(source: PageSource): Promise<string> {
  // From the package's root, so that this works from the sources too.
  const file = new URL('../../../dist/visualizations/index.html', import.meta.url);
  return (await readFile(file, 'utf8')).replace(SOURCE, () => inScript(source));
}

/** The page with a trace in it, in pieces: as one string, it could be too long for Node. */
export async function* pageWithTrace(
  name: string,
  trace: Iterable<Uint8Array>,
): AsyncGenerator<string> {
  const page = await pageFor({ from: 'embedded', name, trace: '' });
  const { 0: json, index } = SOURCE.exec(page)!;
  const inside = index + json.length - '"}'.length;
  yield page.slice(0, inside);
  const decoder = new TextDecoder();
  for (const bytes of trace) yield inScript(decoder.decode(bytes, { stream: true })).slice(1, -1);
  yield page.slice(inside);
}

function inScript(value: unknown): string {
  return JSON.stringify(value).replaceAll('<', '\\u003c');
}

export function isPage(html: string): boolean {
  return html.includes('<title>gvnic</title>') && SOURCE.test(html);
}
