// Compiles a tcpdump filter expression to classic BPF with libpcap, without opening a device.
import { GvnicError } from '../../util/errors.js';
import { loadKoffi, loadLibpcap } from './libpcap.js';

/** One classic BPF instruction, `struct bpf_insn`. */
interface Instruction {
  readonly code: number;
  readonly jt: number;
  readonly jf: number;
  readonly k: number;
}

const PURPOSE = 'A filter expression';
const DLT_EN10MB = 1;
const SNAPSHOT_LENGTH = 262_144;
const OPTIMIZE = 1;
/** The netmask that tcpdump uses for files. With "unknown", libpcap would refuse `ip broadcast`. */
const NETMASK = 0;
/** The size of `struct bpf_program`: an instruction count, padded to 8 bytes, and a pointer. */
const PROGRAM_SIZE = 16;

let compile: ((expression: string) => Instruction[]) | undefined;

/** Compiles for Ethernet. Throws `invalid-option` with libpcap's message, or `unsupported`. */
export function pcapCompile(expression: string): Instruction[] {
  return (compile ??= createCompiler())(expression);
}

function createCompiler(): (expression: string) => Instruction[] {
  const library = loadLibpcap(PURPOSE);
  const koffi = loadKoffi(PURPOSE);
  const instruction = koffi.struct({ code: 'uint16', jt: 'uint8', jf: 'uint8', k: 'uint32' });
  const layout = koffi.struct({ count: 'unsigned int', instructions: 'void *' });
  const openDead = library.func('void *pcap_open_dead(int, int)');
  const run = library.func('int pcap_compile(void *, void *, const char *, int, uint32_t)');
  const lastError = library.func('const char *pcap_geterr(void *)');
  const freeCode = library.func('void pcap_freecode(void *)');
  const close = library.func('void pcap_close(void *)');

  return (expression) => {
    const handle = openDead(DLT_EN10MB, SNAPSHOT_LENGTH) as bigint | null;
    if (handle === null) throw new GvnicError('out-of-memory', 'libpcap is out of memory.');
    const program = new Uint8Array(PROGRAM_SIZE);
    try {
      if (run(handle, program, expression, OPTIMIZE, NETMASK) !== 0) {
        // Replace control characters: the message may quote the expression, and reach a terminal.
        const reason = String(lastError(handle)).replace(/\p{Cc}/gu, '?');
        throw new GvnicError(
          'invalid-option',
          `libpcap refused the filter: ${reason}. See man pcap-filter.`,
        );
      }
      const { count, instructions } = koffi.decode(program, layout);
      return koffi.decode(instructions, instruction, count) as Instruction[];
    } finally {
      freeCode(program);
      close(handle);
    }
  };
}
