// npm run docs:reference: writes docs/reference from the built declarations and their comments. With
// --check it writes nothing, and fails if a page is stale. An export with no comment fails both.
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Application, ReflectionKind } from 'typedoc';
import { MarkdownPageEvent } from 'typedoc-plugin-markdown';
import { ShortTheme } from './theme.js';

const at = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const FOLDER = at('docs/reference');
const INTRODUCTION =
  'This page is generated from the types and their comments, by `npm run docs:reference`. ' +
  '[The API overview](../api.md) lists the other entry points, and the error codes.';

const entryPoints = Object.values(JSON.parse(readFileSync(at('package.json'), 'utf8')).exports)
  .filter((file) => file.endsWith('.js'))
  .map((file) => at(file.replace(/js$/, 'd.ts')));

const options = {
  entryPoints,
  tsconfig: at('scripts/reference/tsconfig.json'),
  plugin: [fileURLToPath(import.meta.resolve('typedoc-plugin-markdown'))],
  theme: 'short',
  router: 'module',
  readme: 'none',
  logLevel: 'Warn',
  validation: { notExported: false },
  excludeExternals: true,
  excludePrivate: true,
  excludeProtected: true,
  disableSources: true,
  groupOrder: ['Functions', 'Variables', 'Classes', 'Properties', '*'],
  sort: ['alphabetical-ignoring-documents'],
  hidePageHeader: true,
  hideBreadcrumbs: true,
  useCodeBlocks: true,
  expandObjects: true,
  expandParameters: true,
  parametersFormat: 'none',
  interfacePropertiesFormat: 'table',
  classPropertiesFormat: 'table',
  typeAliasPropertiesFormat: 'table',
  typeDeclarationFormat: 'table',
  propertyMembersFormat: 'table',
  tableColumnSettings: { hideInherited: true, hideModifiers: true, hideOverrides: true },
};

/** Returns the exports, their methods, and the fields of option types, that have no comment. */
function undocumentedIn(project) {
  const hasComment = (each) => each.comment || each.signatures?.some(({ comment }) => comment);
  const membersToDocument = ({ name, children = [] }) =>
    children.filter((member) =>
      member.kindOf(/Options$|^Settings$/.test(name) ? ReflectionKind.All : ReflectionKind.Method),
    );
  return project.children
    .flatMap((module) => module.children)
    .filter((exported) => !exported.kindOf(ReflectionKind.Reference))
    .flatMap((exported) => [exported, ...membersToDocument(exported)])
    .filter((each) => !hasComment(each))
    .map((each) => each.getFullName());
}

/**
 * Leaves only the exports with a heading or an anchor. An export's anchor is then its own name, so
 * the guides can link to it, and a link to a member leads to the member's type.
 */
function tidy(markdown) {
  return markdown
    .replace(/<a id="[^"]*"><\/a> ?/g, '')
    .replace(/^##### (.*)/gm, '**$1**')
    .replace(/\[(`?(\w+)[\w.]*`?)\]\(([\w-]+\.md)?#[\w-]+\)/g, (_, text, name, file = '') => {
      return `[${text}](${file}#${name.toLowerCase()})`;
    })
    .replaceAll('\n***\n', '');
}

async function generate(out) {
  const app = await Application.bootstrapWithPlugins({ ...options, out });
  app.renderer.defineTheme('short', ShortTheme);
  app.renderer.on(MarkdownPageEvent.END, (page) => {
    const name = basename(page.url, '.md');
    const title = `# \`${name === 'gvnic' ? name : `gvnic/${name}`}\`\n\n${INTRODUCTION}`;
    page.contents = tidy(page.contents).replace(/^# .*/, title);
  });
  const project = await app.convert();
  if (project === undefined) throw new Error('TypeDoc could not read dist/.');
  app.validate(project);
  await app.generateOutputs(project);
  // docs/api.md is the index.
  rmSync(join(out, 'README.md'));
  const problems = undocumentedIn(project).map((name) => `${name} has no doc comment.`);
  if (app.logger.hasWarnings()) problems.push('TypeDoc gave the warnings above.');
  return problems;
}

function stalePages(fresh) {
  const read = (folder, name) =>
    existsSync(join(folder, name)) && readFileSync(join(folder, name), 'utf8');
  return [...new Set([...readdirSync(fresh), ...readdirSync(FOLDER)])]
    .filter((name) => read(fresh, name) !== read(FOLDER, name))
    .map((name) => `docs/reference/${name} is stale. Run: npm run docs:reference`);
}

const fresh = mkdtempSync(join(tmpdir(), 'gvnic-reference-'));
process.on('exit', () => rmSync(fresh, { recursive: true, force: true }));
const problems = await generate(fresh);
if (process.argv.includes('--check')) problems.push(...stalePages(fresh));
else {
  rmSync(FOLDER, { recursive: true, force: true });
  cpSync(fresh, FOLDER, { recursive: true });
}
for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
