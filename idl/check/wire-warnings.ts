import { problems } from '../diagnostics/catalogue.js';
import { wireObstacle, type Definition, type Type } from '../model.js';
import type { Unit } from './unit.js';

/** Warns where something that cannot cross the wire is declared, and at each remote call that would carry it. */
export function warnAboutWire({ bindings, cargo, reporter }: Unit): void {
  const obstacles = new Map<Definition, string>();
  const holders = new Map<Definition, Definition[]>();
  for (const [definition, { id }] of bindings) {
    if (definition.kind === 'const' || definition.kind === 'exception' || definition.kind === 'module') continue;
    const own = wireObstacle({ kind: 'named', definition });
    if (own !== undefined) reporter.report(id.span, problems.staysLocal(own));
    const leaves = partsOf(definition).flatMap(leavesOf);
    const obstacle = own ?? leaves.map(wireObstacle).find(Boolean);
    if (obstacle !== undefined) obstacles.set(definition, obstacle);
    for (const leaf of leaves) {
      if (leaf.kind !== 'named') continue;
      const list = holders.get(leaf.definition) ?? [];
      holders.set(leaf.definition, list);
      list.push(definition);
    }
  }
  // A Map's iteration takes in what is added meanwhile, so this reaches every holder of a holder, once.
  for (const [definition, obstacle] of obstacles) {
    for (const holder of holders.get(definition) ?? []) if (!obstacles.has(holder)) obstacles.set(holder, obstacle);
  }
  for (const { name, span, types } of cargo) {
    const found = types
      .flatMap(leavesOf)
      .map((leaf) => (leaf.kind === 'named' ? obstacles.get(leaf.definition) : wireObstacle(leaf)));
    const obstacle = found.find(Boolean);
    if (obstacle !== undefined) reporter.report(span, problems.carriesObstacle(name, obstacle));
  }
}

function partsOf(definition: Definition): Type[] {
  switch (definition.kind) {
    case 'typedef':
    case 'valuebox':
      return [definition.type];
    case 'struct':
    case 'valuetype':
      return definition.members.map((member) => member.type);
    case 'union':
      return definition.cases.map((each) => each.type);
    default:
      return [];
  }
}

function leavesOf(type: Type): Type[] {
  if (type.kind === 'map') return [...leavesOf(type.key), ...leavesOf(type.value)];
  return type.kind === 'sequence' || type.kind === 'array' ? leavesOf(type.element) : [type];
}
