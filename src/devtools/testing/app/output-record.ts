import { summarize } from '../../../packet/summarize.js';
import { pluralize, countEach } from '../errors.js';
import { matchFrames } from '../match.js';
import { describeEndpoint, ExpectedAddressees, type Endpoint } from './addressees.js';
import type { Expectations } from './contract.js';
import { describeDifference } from './frame-difference.js';

export interface OutputFrame {
  readonly hash: string;
  readonly frame: Uint8Array;
  readonly at: number;
  readonly group?: string;
  readonly isDatagram?: boolean;
  /** True if the app had received junk by then, so that any output may be its response to that. */
  readonly isAfterJunk?: boolean;
}

/** The expected and actual frames at one output of the app: a wire, or the end of its pipeline. */
export class OutputRecord {
  readonly expected: OutputFrame[] = [];
  readonly seen: OutputFrame[] = [];
  /** Frames that the app gave to the driver, counted by hash. Their loss is not its fault. */
  readonly sent = new Map<string, number>();
  readonly addressees: ExpectedAddressees = new ExpectedAddressees();
  readonly misaddressed: (OutputFrame & { readonly asker: Endpoint })[] = [];

  /** The frames that the app sent with a wrong checksum, by the header that has it. */
  readonly corrupt = new Map<string, OutputFrame[]>();

  sawRepeats = false;
  sawMissing = false;

  constructor(readonly verb: string) {}

  /** The app need not have sent the frames that were expected until the time `mayDropUntil`. */
  *problems(mayDropUntil: number, by: Expectations['by']): Generator<string> {
    const { expected, seen, verb } = this;
    const { verdicts, missing } = matchFrames(expected, seen);
    const withVerdict = (wanted: string): OutputFrame[] =>
      seen.filter(({ isAfterJunk }, at) => verdicts[at] === wanted && !isAfterJunk);
    this.sawRepeats = withVerdict('repeated').length > 0;
    // The app is not at fault for a missing frame that it did give to the driver.
    const accountedFor = countEach(seen.map(({ hash }) => hash));
    const unsent = missing
      .map((index) => expected[index]!)
      .filter(({ hash }) => {
        const accounted = (accountedFor.get(hash) ?? 0) + 1;
        accountedFor.set(hash, accounted);
        return accounted > (this.sent.get(hash) ?? 0);
      })
      .filter(({ at }) => at > mayDropUntil);
    this.sawMissing = unsent.length > 0;
    const asker = this.misaddressed[0]?.asker;
    const [wrong] = withVerdict('unknown');
    const candidates = missing.map((index) => expected[index]!);
    const difference =
      wrong && candidates.length > 0 ? ` ${differenceOf(wrong, candidates, by)}` : '';
    const findings: [OutputFrame[], string, (string | undefined)?][] = [
      ...Array.from(this.corrupt, ([header, frames]): [OutputFrame[], string] => [
        frames,
        `${verb} # with a wrong ${header} checksum, which no host would take`,
      ]),
      [
        this.misaddressed,
        `${verb} # to another address or port than the one that asked`,
        asker && ` It was ${describeEndpoint(asker)} that asked.`,
      ],
      [withVerdict('repeated'), `${verb} # twice`],
      [withVerdict('out of order'), `${verb} # after later ones of the same flow`],
      [
        withVerdict('unknown'),
        `${verb} # that it should not have, or with the wrong bytes`,
        difference,
      ],
      [unsent, `never ${verb} # that it should have`],
    ];
    for (const [[first, ...others], text, detail = ''] of findings) {
      if (first === undefined) continue;
      const what = text.replace('#', pluralize(others.length + 1, 'packet'));
      const { at, frame, isDatagram } = first;
      const which = isDatagram ? `a datagram of ${frame.length} bytes` : summarize(frame);
      yield `it ${what}. The first, at ${Math.round(at)} ms: ${which}${detail && `.${detail}`}`;
    }
  }
}

function differenceOf(
  wrong: OutputFrame,
  candidates: OutputFrame[],
  by: Expectations['by'],
): string {
  if (typeof by === 'function')
    return `Its key is ${wrong.hash}, and the first key that was expected in vain is ${candidates[0]!.hash}.`;
  if (wrong.isDatagram) return 'No packet that it should have handled has that payload.';
  return describeDifference(
    wrong.frame,
    candidates.map(({ frame }) => frame),
    by === 'payload',
  );
}
