/** A catalogue's frames, by kind. */
export type ByKind<Frame extends { readonly kind: string }> = { [F in Frame as F['kind']]: F };

/** A function for some of the kinds in `Frames`. */
export type Handlers<Frames, Rest extends unknown[], Result = void> = {
  readonly [K in keyof Frames]?: (frame: Frames[K], ...rest: Rest) => Result;
};

/** Calls the handler for the frame's kind. Returns undefined if there is none. */
export function handle<Frames, K extends keyof Frames, Rest extends unknown[], Result>(
  handlers: Handlers<Frames, Rest, Result>,
  frame: Frames[K] & { readonly kind: K },
  ...rest: Rest
): Result | undefined {
  return handlers[frame.kind]?.(frame, ...rest);
}
