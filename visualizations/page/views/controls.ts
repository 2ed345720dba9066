import { toError } from '../../../src/util/errors.js';
import type { UiCommand, Control } from '../../../src/devtools/ui/controls.js';
import { find, html } from '../dom.js';
import type { RecordSource } from '../sources.js';
import type { TraceBuffer } from '../trace-buffer.js';
import { showProblem } from './header.js';

export class ControlBar {
  readonly #bar = find('#controls');
  readonly #onUse: () => void;
  readonly #onChange: () => void;
  readonly #settings = new Map<string, HTMLSelectElement>();
  /** The buttons and menus that do nothing for a failed NIC. */
  #needingNic: (HTMLButtonElement | HTMLSelectElement)[] = [];
  #hasFailed = false;
  #reopenLabel: string | undefined;
  #source: RecordSource | undefined;
  #lastNote: object | undefined;

  constructor(onUse: () => void, onChange: () => void) {
    this.#onChange = onChange;
    this.#onUse = onUse;
  }

  /** The label of the button that replaces a failed NIC, if there is such a button. */
  get reopenLabel(): string | undefined {
    return this.#reopenLabel;
  }

  connect(source: RecordSource): void {
    this.#source = source;
    this.#settings.clear();
    [this.#needingNic, this.#reopenLabel] = [[], undefined];
    this.#bar.replaceChildren();
    this.#bar.hidden = true;
    void this.#sync();
  }

  /** Refetches the controls after each new note or fault, as another tab may have changed a setting. */
  follow(trace: TraceBuffer): void {
    if (!trace.live) this.#bar.hidden = true;
    // The controls act on the NIC as it is now, wherever the scrubber is.
    this.#hasFailed = trace.last('transition', trace.records.length - 1)?.state === 'failed';
    this.#disableIfFailed();
    const note = trace.live
      ? trace.records.findLast(({ type }) => type === 'note' || type === 'fault')
      : undefined;
    if (note !== undefined && note !== this.#lastNote) void this.#sync();
    this.#lastNote = note;
  }

  #disableIfFailed(): void {
    for (const element of this.#needingNic) element.disabled = this.#hasFailed;
  }

  async #sync(command?: UiCommand): Promise<void> {
    const source = this.#source;
    if (source?.control === undefined) return;
    if (command) this.#onUse();
    try {
      const controls = await source.control(command);
      if (source === this.#source) this.#show(controls);
    } catch (error) {
      if (command) showProblem(toError(error).message);
    }
  }

  /** Creates the elements once and then only updates them, so that keyboard focus is not lost. */
  #show(controls: readonly Control[]): void {
    if (this.#bar.childElementCount === 0) {
      const make = (wanted: Control['kind']): HTMLElement[] =>
        controls
          .filter(({ kind }) => kind === wanted)
          .map((control) => this.#createElement(control));
      const group = (kind: Control['kind']): HTMLElement =>
        html('div', { class: 'group' }, ...make(kind));
      this.#bar.append(group('story'), group('button'), ...make('menu'), group('setting'));
      this.#bar.hidden = controls.length === 0;
      this.#reopenLabel = controls.find(({ reopens, choices }) => reopens && !choices)?.label;
      this.#disableIfFailed();
      this.#onChange();
    }
    for (const { id, value } of controls) {
      if (value !== undefined) this.#settings.get(id)!.value = value;
    }
  }

  #createElement({ id, label, kind, choices, reopens }: Control): HTMLElement {
    const button = (text: string, choice?: () => string): HTMLElement => {
      const element = html('button', { type: 'button', class: kind }, text);
      element.addEventListener('click', () => void this.#sync({ id, choice: choice?.() }));
      if (!reopens) this.#needingNic.push(element);
      return element;
    };
    if (choices === undefined) return button(label);
    const select = html(
      'select',
      { id: `control-${id}` },
      ...choices.map((choice) => html('option', {}, choice)),
    );
    if (!reopens) this.#needingNic.push(select);
    const field = html('div', { class: 'field' }, html('label', { for: select.id }, label), select);
    if (kind === 'menu')
      return html(
        'div',
        { class: 'chooser' },
        field,
        button('Inject', () => select.value),
      );
    this.#settings.set(id, select);
    select.addEventListener('change', () => void this.#sync({ id, choice: select.value }));
    return field;
  }
}
