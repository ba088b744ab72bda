/** A bundled task: the JSON that the service gives at `/v1/tasks/{task}`, unchanged. */
export interface TaskParameters {
  readonly name: string;
  readonly epsilon: number;
  readonly window_s: number;
  readonly fingerprint: string;
}

export interface ClientOptions {
  /** A task with a higher ε gets no reports. Default: 2, or a bundled task's own. */
  maxEpsilon?: number;
  /** A task with shorter windows gets no reports. Default: 3600, or a bundled task's own. */
  minWindowS?: number;
  /** The most ε to spend in any `budgetPeriodS`, over all tasks of a `stateDir`. Default: none. */
  budget?: number;
  /** Default: 86400. */
  budgetPeriodS?: number;
  /** Vote for nothing in a window without a value, and upload only at the window's end. */
  cover?: boolean;
  /** The service's upload token. */
  token?: string;
  /** Where the ledger and outbox live: a directory in Node, an IndexedDB name in a browser. */
  stateDir?: string;
}

/** Reports at most one value per window, privately, whatever the server says. */
export class Client {
  constructor(url: string, task: string | TaskParameters, options?: ClientOptions);
  /**
   * Offer a value. The first in each window is reported, and "" votes for nothing.
   * The promise never waits for the network and never rejects; it need not be awaited.
   */
  record(value: string): Promise<void>;
  /** Send now, retrying for up to `timeoutS` (10). Say whether nothing is left to send. */
  flush(timeoutS?: number): Promise<boolean>;
  /** Try once to send, for up to two seconds, and stop. Node does this when it runs out of work. */
  close(): Promise<void>;
}
