// Compiles a tcpdump filter expression to classic BPF with libpcap.
import { GvnicError } from '../../util/errors.js';
import { loadKoffi, loadLibpcap } from './libpcap.js';

/** One classic BPF instruction, `struct bpf_insn`. */
export interface BpfInstruction {
  readonly code: number;
  readonly jt: number;
  readonly jf: number;
  readonly k: number;
}

type Compiler = (expression: string, optimize: boolean) => BpfInstruction[];

const PURPOSE = 'A filter expression';
const DLT_EN10MB = 1;
const SNAPSHOT_LENGTH = 262_144;
/** The netmask that tcpdump uses for files. With "unknown", libpcap would refuse `ip broadcast`. */
const NO_NETMASK = 0;
/** The size of `struct bpf_program`: an instruction count, padded to 8 bytes, and a pointer. */
const PROGRAM_SIZE = 16;
const PCAP_ERRBUF_SIZE = 256;

function bindCalls() {
  const library = loadLibpcap(PURPOSE);
  const koffi = loadKoffi(PURPOSE);
  const instruction = koffi.struct({ code: 'uint16', jt: 'uint8', jf: 'uint8', k: 'uint32' });
  const layout = koffi.struct({ count: 'unsigned int', instructions: 'void *' });
  return {
    openDead: library.func('void *pcap_open_dead(int, int)'),
    openLive: library.func('void *pcap_open_live(const char *, int, int, int, void *)'),
    lookUpNet: library.func('int pcap_lookupnet(const char *, void *, void *, void *)'),
    compile: library.func('int pcap_compile(void *, void *, const char *, int, uint32_t)'),
    lastError: library.func('const char *pcap_geterr(void *)'),
    freeCode: library.func('void pcap_freecode(void *)'),
    close: library.func('void pcap_close(void *)'),
    decode(program: Uint8Array): BpfInstruction[] {
      const { count, instructions } = koffi.decode(program, layout);
      return koffi.decode(instructions, instruction, count) as BpfInstruction[];
    },
  };
}

let calls: ReturnType<typeof bindCalls> | undefined;

/** Compiles for Ethernet. Throws `invalid-option` with libpcap's message, or `unsupported`. */
export function pcapCompile(expression: string, optimize: boolean): BpfInstruction[] {
  const handle = (calls ??= bindCalls()).openDead(DLT_EN10MB, SNAPSHOT_LENGTH) as bigint | null;
  if (handle === null) throw new GvnicError('out-of-memory', 'libpcap is out of memory.');
  return withCompiler(handle, NO_NETMASK, (compile) => compile(expression, optimize));
}

/**
 * Lends `use` a compiler for a socket on a Linux interface, as tcpdump has. Its programs ask the
 * kernel for the VLAN tag that it has taken out of the frame, so only the kernel can run them.
 */
export function withInterfaceCompiler<T>(name: string, use: (compile: Compiler) => T): T {
  const pcap = (calls ??= bindCalls());
  const message = Buffer.alloc(PCAP_ERRBUF_SIZE);
  const handle = pcap.openLive(name, SNAPSHOT_LENGTH, 0, 1, message) as bigint | null;
  if (handle === null)
    throw new GvnicError(
      'io',
      `libpcap cannot open ${name}: ${message.toString().split('\0')[0]}.`,
    );
  const [network, netmask] = [new Uint32Array(1), Uint32Array.of(NO_NETMASK)];
  pcap.lookUpNet(name, network, netmask, message);
  return withCompiler(handle, netmask[0]!, use);
}

function withCompiler<T>(handle: bigint, netmask: number, use: (compile: Compiler) => T): T {
  const pcap = calls!;
  try {
    return use((expression, optimize) => {
      const program = new Uint8Array(PROGRAM_SIZE);
      try {
        if (pcap.compile(handle, program, expression, Number(optimize), netmask) === 0)
          return pcap.decode(program);
      } finally {
        pcap.freeCode(program);
      }
      // Replace control characters: the message may quote the expression, and reach a terminal.
      const reason = String(pcap.lastError(handle)).replace(/\p{Cc}/gu, '?');
      throw new GvnicError(
        'invalid-option',
        `libpcap refused the filter: ${reason}. See man pcap-filter.`,
      );
    });
  } finally {
    pcap.close(handle);
  }
}
