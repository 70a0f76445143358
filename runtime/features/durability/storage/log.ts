import { double, frames, kind, list, message, payloadOf, safeInt, text, uint32 } from '../../../../orb/wire/message.js';
import { fromWire } from '../../../gcs/decision.js';
import type { Delivery } from '../../../gcs/endpoint.js';
import type { GroupView } from '../../../gcs/view.js';
import { blocksOf } from './blocks.js';
import { DamageError, type Folder } from './disk.js';
import type { Manifest } from './manifest.js';

const bodies = frames({
  /** All the casts of one commit. Their payloads follow. */
  casts: kind(1, {
    casts: [
      1,
      list(
        message({
          viewId: [1, safeInt],
          position: [2, safeInt],
          time: [3, double],
          sender: [4, text],
          size: [5, uint32],
        }),
      ),
    ],
  }),
});

export interface HeldCast {
  readonly viewId: number;
  readonly cast: Delivery;
}

export function encodeCasts(held: readonly HeldCast[]): Uint8Array[] {
  const casts = held.map(({ viewId, cast: { position, time, sender, payload } }) => {
    return { viewId, position, time, sender, size: payload.length };
  });
  return [bodies.encode({ kind: 'casts', casts }), ...held.map(({ cast }) => cast.payload)];
}

/** One step of what happened after the checkpoint. */
export type LogEntryOrView =
  | { readonly kind: 'view'; readonly view: GroupView; readonly self: string }
  | { readonly kind: 'cast'; readonly cast: Delivery }
  /** This log has been read up to `bytes`. `body` is the body of the block that ends there. */
  | { readonly kind: 'read'; readonly file: string; readonly bytes: number; readonly body: Uint8Array };

/** Skips the casts that came after the cut of their view. Throws `DamageError` at the first gap. */
export async function* readLog(folder: Folder, manifest: Manifest): AsyncGenerator<LogEntryOrView> {
  const { checkpoint, closed, open, openBytes } = manifest;
  const coming = manifest.views.filter(({ decision }) => decision.viewId > checkpoint.viewId);
  let { viewId, position } = checkpoint;
  let file = '';
  const viewsDue = function* (): Generator<LogEntryOrView> {
    for (let next = coming[0]; next?.decision.cut === position; next = coming[0]) {
      coming.shift();
      viewId = next.decision.viewId;
      yield { kind: 'view', view: fromWire(next.decision).view, self: next.self };
    }
  };

  yield* viewsDue();
  for (const log of [...closed, ...(open === '' ? [] : [{ file: open, bytes: openBytes }])]) {
    file = log.file;
    for await (const { body, end } of blocksOf(folder, file, log.bytes, file === open)) {
      const payloads = payloadOf(body);
      let offset = 0;
      for (const { size, ...entry } of bodies.decode(body).casts) {
        const payload = payloads.subarray(offset, (offset += size));
        if (entry.viewId < viewId || entry.position <= checkpoint.position) continue;
        if (entry.viewId > viewId || entry.position !== position + 1)
          throw new DamageError(`${file} goes from position ${position} to ${entry.position}`);
        position++;
        yield { kind: 'cast', cast: { position, time: entry.time, sender: entry.sender, payload } };
        yield* viewsDue();
      }
      yield { kind: 'read', file, bytes: end, body };
    }
  }
  if (coming[0]) throw new DamageError(`${file} ends at position ${position}, before ${coming[0].decision.cut}`);
}
