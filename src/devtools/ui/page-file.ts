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
  const json = JSON.stringify(source).replaceAll('<', '\\u003c');
  return (await readFile(file, 'utf8')).replace(SOURCE, () => json);
}

export function isPage(html: string): boolean {
  return html.includes('<title>gvnic</title>') && SOURCE.test(html);
}
