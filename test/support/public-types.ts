// Asks the compiler which of our types the built entry points name, and which they export.
import { SyntaxKind } from 'typescript/ast';
import { API, ModuleKind, SymbolFlags } from 'typescript/sync';

const TYPE = SymbolFlags.Interface | SymbolFlags.TypeAlias | SymbolFlags.Class;

/** Compiles .d.ts files, and returns what `read` finds in the project. */
function withProject<T>(entries: string[], read: (project) => T): T {
  const api = new API({ cwd: process.cwd() });
  try {
    const compilerOptions = { module: ModuleKind.NodeNext, types: ['node'], skipLibCheck: true };
    const snapshot = api.createSnapshot({
      createPrograms: [{ rootFiles: entries, compilerOptions }],
    });
    return read(snapshot.getProjects()[0]);
  } finally {
    api.close();
  }
}

export function filesLoadedBy(entries: string[]): string[] {
  return withProject(entries, ({ program }) => [...program.getSourceFileNames()]);
}

/** Each of our types that the entries name and none exports, and what names it. */
export function unexportedTypes(entries: string[]): string[] {
  return withProject(entries, ({ program, checker }) => {
    const resolve = (symbol) =>
      symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    const exported = new Set(
      entries.flatMap((entry) =>
        checker
          .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))
          .map(resolve),
      ),
    );
    const missing = [];
    const reached = new Set(exported);
    for (const owner of reached) {
      const visit = (node) => {
        const name = nameReferredToBy(node);
        const symbol = name && resolve(checker.getSymbolAtLocation(name));
        const isOurs = symbol?.declarations.every(({ path }) => !path.includes('node_modules'));
        if (isOurs && symbol.flags & TYPE && !reached.has(symbol)) {
          reached.add(symbol);
          missing.push(
            `${symbol.name} (${symbol.declarations[0].path.split('/dist/')[1]}), named by ${owner.name}`,
          );
        }
        node.forEachChild(visit);
      };
      for (const declaration of owner.declarations) visit(declaration.resolve());
    }
    return missing;
  });
}

function nameReferredToBy(node) {
  if (node.kind === SyntaxKind.TypeReference) return node.typeName;
  if (node.kind === SyntaxKind.ImportType) return node.qualifier;
  return node.kind === SyntaxKind.ExpressionWithTypeArguments ? node.expression : undefined;
}
