// Calls between two threads. It is the one place where a request is matched with its reply.
import {
  MessageChannel,
  receiveMessageOnPort,
  type MessagePort,
  type Transferable,
} from 'node:worker_threads';

type Method = (...args: never[]) => unknown;
type Methods<T> = Record<keyof T, Method>;

/** A thread that is blocked until `isAnswered` is set. The reply goes to `port`. */
interface Waiter {
  readonly port: MessagePort;
  readonly isAnswered: Int32Array;
}

type Message =
  | {
      readonly method: string;
      readonly args: never[];
      readonly id?: number;
      readonly waiter?: Waiter;
    }
  | { readonly replyTo: number; readonly result: unknown };

function rethrow(error: Error): void {
  throw error;
}

/** One end of a MessageChannel. `Peer` has the other end's methods. Calls arrive in the order made. */
export class Channel<Peer extends Methods<Peer>> {
  readonly port: MessagePort;
  readonly #pending = new Map<number, (result: never) => void>();
  #methods: Record<string, Method> = {};
  #onUnreadable = rethrow;
  #lastId = 0;
  #isClosed = false;

  constructor(port: MessagePort) {
    this.port = port;
  }

  /**
   * Starts to read messages. Calls that came earlier have waited in the port. A message that cannot
   * be deserialized, such as one that is nested too deeply, goes to `onUnreadable`, or else throws.
   */
  serve<Own extends Methods<Own>>(methods: Own, onUnreadable = rethrow): void {
    this.#methods = methods;
    this.port.on('message', (message: Message) => this.#receive(message));
    this.port.on('messageerror', (this.#onUnreadable = onUnreadable));
  }

  /** Calls a method, and wants no reply. */
  tell<Name extends keyof Peer>(method: Name, ...args: Parameters<Peer[Name]>): void {
    this.port.postMessage({ method, args });
  }

  /** Calls a method, and resolves with its result, or with undefined if the channel closes first. */
  ask<Name extends keyof Peer>(
    method: Name,
    ...args: Parameters<Peer[Name]>
  ): Promise<Awaited<ReturnType<Peer[Name]>> | undefined> {
    return this.askTransferring([], method, ...args);
  }

  askTransferring<Name extends keyof Peer>(
    transferList: readonly unknown[],
    method: Name,
    ...args: Parameters<Peer[Name]>
  ): Promise<Awaited<ReturnType<Peer[Name]>> | undefined> {
    if (this.#isClosed) return Promise.resolve(undefined);
    const id = ++this.#lastId;
    this.port.postMessage({ method, args, id }, transferList as Transferable[]);
    return new Promise((resolve) => this.#pending.set(id, resolve));
  }

  /** Calls a synchronous method, and blocks until its result. The other end must still be open. */
  askBlocking<Name extends keyof Peer>(
    method: Name,
    ...args: Parameters<Peer[Name]>
  ): ReturnType<Peer[Name]> {
    const { port1, port2: port } = new MessageChannel();
    const isAnswered = new Int32Array(new SharedArrayBuffer(4));
    this.port.postMessage({ method, args, waiter: { port, isAnswered } }, [port]);
    Atomics.wait(isAnswered, 0, 0);
    const { message } = receiveMessageOnPort(port1)!;
    port1.close();
    return message;
  }

  /** Reads what has arrived. A thread's last messages can be slower than the news of its end. */
  drain(): void {
    for (;;) {
      let next;
      try {
        next = receiveMessageOnPort(this.port);
      } catch (error) {
        this.#onUnreadable(error as Error);
        continue;
      }
      if (next === undefined) return;
      this.#receive(next.message);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.port.close();
    for (const resolve of this.#pending.values()) resolve(undefined as never);
    this.#pending.clear();
  }

  #receive(message: Message): void {
    if ('replyTo' in message) {
      this.#pending.get(message.replyTo)?.(message.result as never);
      return void this.#pending.delete(message.replyTo);
    }
    const outcome = this.#methods[message.method]!(...message.args);
    if (message.waiter) {
      message.waiter.port.postMessage(outcome);
      Atomics.store(message.waiter.isAnswered, 0, 1);
      Atomics.notify(message.waiter.isAnswered, 0);
    }
    const reply = (result: unknown): void => this.port.postMessage({ replyTo: message.id, result });
    if (message.id === undefined) return;
    if (outcome instanceof Promise) void outcome.then(reply);
    else reply(outcome);
  }
}
