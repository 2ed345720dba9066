// The page is one prebuilt HTML file. The JSON in its `#source` element tells it what to show.
import { readFile } from 'node:fs/promises';
import { packageFile } from '../../util/package-file.js';

/** `browser` runs the demo in the page. `live` and `served` fetch from the page's server. */
export type PageSource =
  | { readonly from: 'browser' | 'live' }
  | { readonly from: 'served'; readonly name: string }
  | { readonly from: 'embedded'; readonly name: string; readonly trace: string };

const SOURCE_JSON = /(?<=<script type="application\/json" id="source">)[^<]*/;

export async function pageFor(source: PageSource): Promise<string> {
  const file = packageFile('visualizations/index.html', 'The page');
  return (await readFile(file, 'utf8')).replace(SOURCE_JSON, () => toScriptSafeJson(source));
}

/** Yields the page with a trace embedded, in chunks: one string could exceed Node's limit. */
export async function* pageWithTrace(
  name: string,
  trace: Iterable<Uint8Array>,
): AsyncGenerator<string> {
  const page = await pageFor({ from: 'embedded', name, trace: '' });
  const { 0: json, index } = SOURCE_JSON.exec(page)!;
  const inside = index + json.length - '"}'.length;
  yield page.slice(0, inside);
  const decoder = new TextDecoder();
  for (const bytes of trace)
    yield toScriptSafeJson(decoder.decode(bytes, { stream: true })).slice(1, -1);
  yield page.slice(inside);
}

function toScriptSafeJson(value: unknown): string {
  return JSON.stringify(value).replaceAll('<', '\\u003c');
}

export function isPage(html: string): boolean {
  return html.includes('<title>gvnic</title>') && SOURCE_JSON.test(html);
}
