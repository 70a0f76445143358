import type { FileBoundary } from '../preprocess/preprocessor.js';
import type { Body, Entry, IdSetting, Pragma } from '../syntax/tree.js';
import { lookUpTarget, reportWrongKind } from './lookup.js';
import type { Place } from './unit.js';

/** The declarations of a body. The pragmas and file boundaries between them take effect as they are passed. */
export function* entriesOf<Node>(place: Place, body: Body<Node>): Generator<Entry<Node>> {
  for (const item of body) {
    if (item.kind === 'entry') yield item;
    else obey(place, item);
  }
}

function obey(place: Place, item: Pragma | FileBoundary): void {
  const { ids, openFiles } = place.unit;
  switch (item.kind) {
    case 'enter-file':
      openFiles.push(item.file);
      ids.enterFile();
      break;
    case 'leave-file':
      openFiles.pop();
      ids.leaveFile();
      break;
    case 'prefix':
      ids.setPrefix(item.value);
      break;
    default:
      applyIdSetting(place, item);
  }
}

export function applyIdSetting(place: Place, setting: IdSetting): void {
  const binding = lookUpTarget(place, setting.target);
  if (!binding) return;
  if (setting.kind === 'typeprefix' && !binding.inner) reportWrongKind(place, setting.target, binding, 'scope');
  else place.unit.ids.set(binding, setting);
}
