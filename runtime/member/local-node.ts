import type { Toolkit } from '../gcs/endpoint.js';

/** This process, once it listens. */
export interface LocalNode {
  /** Where the others reach this process. */
  readonly address: string;
  readonly process: string;
  /** The `site` option, if it was given. */
  readonly site: string | undefined;
  readonly toolkit: Toolkit;
}
