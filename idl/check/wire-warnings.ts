import { problems } from '../diagnostics/catalogue.js';
import {
  wireObstacle,
  type Attribute,
  type Definition,
  type Exception,
  type Member,
  type Operation,
  type Type,
} from '../model.js';
import type { Unit } from './unit.js';

type Obstacles = Map<Definition, string>;

/** Warns where something that cannot cross the wire is declared, and at each remote call that would carry it. */
export function warnAboutWire({ bindings, reporter }: Unit): void {
  const obstacles = obstaclesWithin(bindings.keys());
  for (const [definition, { id, inner }] of bindings) {
    const own = ownObstacle(definition);
    if (own !== undefined) reporter.report(id.span, problems.staysLocal(own));
    if (own !== undefined || definition.kind !== 'interface') continue;
    for (const carrier of [...definition.members, ...definition.state]) {
      const obstacle = obstacleIn(carrier, obstacles);
      if (obstacle === undefined) continue;
      reporter.report(inner?.bindings.get(carrier.name)?.id.span, problems.carriesObstacle(carrier.name, obstacle));
    }
  }
}

function ownObstacle(definition: Definition): string | undefined {
  if (definition.kind === 'const' || definition.kind === 'exception' || definition.kind === 'module') return undefined;
  return wireObstacle({ kind: 'named', definition });
}

/** Spreads from each obstacle to what holds it, which needs no recursion and is not troubled by recursive types. */
function obstaclesWithin(definitions: Iterable<Definition>): Obstacles {
  const obstacles: Obstacles = new Map();
  const holders = new Map<Definition, Definition[]>();
  for (const definition of definitions) {
    const leaves = partsOf(definition).flatMap(leavesOf);
    const obstacle = ownObstacle(definition) ?? leaves.map(wireObstacle).find(Boolean);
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
  return obstacles;
}

function obstacleIn(carrier: Operation | Attribute | Member, obstacles: Obstacles): string | undefined {
  const { types, raises } = cargoOf(carrier);
  const inTypes = types
    .flatMap(leavesOf)
    .map((leaf) => (leaf.kind === 'named' ? obstacles.get(leaf.definition) : wireObstacle(leaf)));
  return [...inTypes, ...raises.map((exception) => obstacles.get(exception))].find(Boolean);
}

function cargoOf(carrier: Operation | Attribute | Member): { types: readonly Type[]; raises: readonly Exception[] } {
  if (!('kind' in carrier)) return { types: [carrier.type], raises: [] };
  if (carrier.kind === 'attribute')
    return { types: [carrier.type], raises: [...carrier.getRaises, ...carrier.setRaises] };
  const types = carrier.parameters.map((parameter) => parameter.type);
  return { types: carrier.result ? [...types, carrier.result] : types, raises: carrier.raises };
}

function partsOf(definition: Definition): Type[] {
  switch (definition.kind) {
    case 'typedef':
    case 'valuebox':
      return [definition.type];
    case 'struct':
    case 'exception':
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
