// The Markdown plugin's theme, made shorter. The plugin repeats a signature's parameters and result
// in sections of their own. This theme has one line of links to the signature's types instead.
import { makeRecursiveVisitor, ReflectionKind } from 'typedoc';
import { MarkdownTheme, MarkdownThemeContext } from 'typedoc-plugin-markdown';

function exportedTypesIn({ parameters = [], type: result }) {
  const found = new Set();
  const visitor = makeRecursiveVisitor({
    reference: ({ reflection }) => {
      if (reflection?.parent?.kindOf(ReflectionKind.Module)) found.add(reflection);
    },
  });
  for (const type of [...parameters.map((parameter) => parameter.type), result])
    type?.visit(visitor);
  return [...found];
}

class Context extends MarkdownThemeContext {
  constructor(...args) {
    super(...args);
    this.partials.signature = (model, options) => this.#signature(model, options);
    this.partials.inheritance = () => '';
  }

  #signature(model, { headingLevel, hideTitle, accessor }) {
    const comment = model.comment ?? model.parent.comment;
    const text = (parts) => comment && this.partials.comment(comment, { headingLevel, ...parts });
    const links = exportedTypesIn(model).map((type) => `[\`${type.name}\`](${this.urlTo(type)})`);
    return [
      !hideTitle && this.partials.signatureTitle(model, { accessor }),
      text({ showSummary: true, showTags: false }),
      links.length > 0 && `See ${links.join(', ')}.`,
      text({ showSummary: false, showTags: true }),
    ]
      .filter(Boolean)
      .join('\n\n');
  }
}

export class ShortTheme extends MarkdownTheme {
  getRenderContext(page) {
    return new Context(this, page, this.application.options);
  }
}
