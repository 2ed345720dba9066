import { compileFilter, type CompiledFilter } from '../../packet/filter/compile.js';
import type { FilterProgram } from '../../packet/filter/instructions.js';

/** The NIC's `filter` setting. A change applies to packets that are read from a ring after it. */
export class RxFilter {
  compiled: CompiledFilter | undefined;
  #program: FilterProgram | undefined;

  set(program: FilterProgram | undefined): void {
    if (program === this.#program) return;
    this.#program = program;
    this.compiled = program && compileFilter({ program });
  }
}
