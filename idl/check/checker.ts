import { problems } from '../diagnostics/catalogue.js';
import type { Reporter } from '../diagnostics/reporter.js';
import type { Definition, Module } from '../model.js';
import type { InputFile } from '../preprocess/file-set.js';
import type { Parsed } from '../syntax/parser.js';
import type { DefinitionNode, Entry, ModuleNode, Notes } from '../syntax/tree.js';
import type { Span } from '../text/source.js';
import { entriesOf } from './bodies.js';
import { checkDeclaration } from './declarations.js';
import { bind, declared } from './declare.js';
import { checkInterface } from './interfaces.js';
import { isDefined } from './lookup.js';
import { RepositoryIds } from './repository-ids.js';
import { Scope } from './scope.js';
import type { Place, Unit } from './unit.js';
import { checkValueBox, checkValueType } from './valuetypes.js';
import { warnAboutWire } from './wire-warnings.js';

export interface Checked {
  readonly definitions: ReadonlyMap<InputFile, readonly Definition[]>;
  /** Where a definition other than a module was named. */
  readonly spanOf: (definition: Definition) => Span | undefined;
}

export interface CheckOptions {
  readonly root: InputFile;
  readonly relaxCase: boolean;
  readonly reporter: Reporter;
}

export function check({ body, mayBeLost }: Parsed, { root, relaxCase, reporter }: CheckOptions): Checked {
  const unit: Unit = {
    reporter,
    relaxCase,
    mayBeLost,
    ids: new RepositoryIds(reporter),
    openFiles: [],
    bindings: new Map(),
    forwards: new Map(),
    unfinished: new Set(),
  };
  const top: Place = { unit, scope: new Scope(), file: root, definitions: [] };
  const byFile = new Map<InputFile, Definition[]>();
  for (const entry of entriesOf(top, body)) {
    // All that an outermost definition holds belongs to the file in which it begins, even what it includes.
    const file = unit.openFiles.at(-1) ?? root;
    const definitions = byFile.get(file) ?? [];
    byFile.set(file, definitions);
    checkDefinition({ ...top, file, definitions }, entry);
  }
  settleForwards(unit, root);
  unit.ids.finish();
  warnAboutWire(unit);
  return { definitions: byFile, spanOf: (definition) => unit.bindings.get(definition)?.id.span };
}

function checkDefinition(place: Place, entry: Entry<DefinitionNode>): void {
  const { node } = entry;
  switch (node.kind) {
    case 'module':
      checkModule(place, node, entry);
      break;
    case 'interface':
      checkInterface(place, node, entry);
      break;
    case 'valuetype':
      checkValueType(place, node, entry);
      break;
    case 'valuebox':
      checkValueBox(place, node, entry);
      break;
    case 'import':
      if (isDefined(place, node.name)) break;
      return place.unit.reporter.abandon(
        node.name.span,
        problems.unsupported('imports from an interface repository', '#include the file that defines this'),
      );
    default:
      checkDeclaration(place, node, entry);
  }
}

function checkModule(place: Place, { id, body }: ModuleNode, { doc }: Notes): void {
  const earlier = place.scope.bindings.get(id.name);
  const parts = earlier?.meaning.kind === 'module' ? earlier.meaning.parts : new Map<string, Definition[]>();
  const binding = earlier?.meaning.kind === 'module' ? earlier : bind(place, id, { kind: 'module', parts });
  binding.inner ??= new Scope({ parent: place.scope, name: id.name });

  const definitions = parts.get(place.file.path) ?? [];
  if (!parts.has(place.file.path)) {
    const module: Module = { kind: 'module', ...declared(place, id, doc), definitions };
    parts.set(place.file.path, definitions);
    place.definitions.push(module);
    place.unit.ids.assign(binding, module);
  }
  const inside: Place = { ...place, scope: binding.inner, definitions };
  place.unit.ids.within(id.name, () => {
    for (const entry of entriesOf(inside, body)) checkDefinition(inside, entry);
  });
}

function settleForwards({ forwards, bindings, reporter, mayBeLost }: Unit, root: InputFile): void {
  for (const [definition, place] of forwards) {
    place.definitions.push(definition);
    const span = bindings.get(definition)?.id.span;
    if (mayBeLost(definition.name)) continue;
    if (definition.kind === 'struct' || definition.kind === 'union') {
      reporter.report(span, problems.neverDefined(definition.name));
    } else if (definition.kind === 'interface' && place.file === root) {
      // An included file often declares more than its includer needs, so only the root's own are worth a warning.
      reporter.report(span, problems.opaqueInterface(definition.name));
    }
  }
}
