import type { Checked } from '../check/checker.js';
import { problems } from '../diagnostics/catalogue.js';
import type { Reporter } from '../diagnostics/reporter.js';
import type { Definition, IdlFile, Module } from '../model.js';
import type { InputFile } from '../preprocess/file-set.js';

export interface CheckedRoot extends Checked {
  readonly root: InputFile;
  readonly files: ReadonlySet<InputFile>;
}

interface Slot {
  readonly definition: Definition;
  readonly unit: CheckedRoot;
  /** What a module holds. */
  readonly inner: Listing;
}

type Listing = Map<string, Slot>;

/**
 * Makes one model of the roots' separate ones. Macros can show each root a different part of a shared file, so that
 * file gets all that any root saw in it.
 */
export function merge(units: readonly CheckedRoot[], reporter: Reporter): IdlFile[] {
  const listings = new Map<InputFile, Listing>();
  const take = (unit: CheckedRoot, file: InputFile): void => {
    const listing = listings.get(file) ?? new Map<string, Slot>();
    listings.set(file, listing);
    addAll(listing, unit.definitions.get(file) ?? [], unit, reporter);
  };
  // A root's view of itself goes first, so that its model does not depend on the order of the command line.
  for (const unit of units) take(unit, unit.root);
  for (const unit of units) for (const file of unit.files) if (file !== unit.root) take(unit, file);

  const roots = new Set(units.map((unit) => unit.root));
  return Array.from(listings, ([file, listing]) => ({
    path: file.path,
    origin: roots.has(file) ? 'root' : file.builtIn ? 'built-in' : 'included',
    definitions: definitionsIn(listing),
  }));
}

function addAll(listing: Listing, definitions: readonly Definition[], unit: CheckedRoot, reporter: Reporter): void {
  for (const definition of definitions) {
    const slot: Slot = listing.get(definition.name) ?? { definition, unit, inner: new Map() };
    listing.set(definition.name, slot);
    if (definition.kind === 'module' && slot.definition.kind === 'module') {
      addAll(slot.inner, definition.definitions, unit, reporter);
    } else if (!alike(slot.definition, definition, false)) {
      reporter.report(
        unit.spanOf(definition) ?? slot.unit.spanOf(slot.definition),
        problems.divergentDefinition(
          definition.scopedName.join('::'),
          slot.unit.root.source.path,
          unit.root.source.path,
        ),
      );
    }
  }
}

function definitionsIn(listing: Listing): Definition[] {
  return Array.from(listing.values(), ({ definition, inner }) =>
    definition.kind === 'module' ? ({ ...definition, definitions: definitionsIn(inner) } satisfies Module) : definition,
  );
}

/** Keys that hold other definitions, which count by name alone, and keys that have no bearing on values. */
const REFERENCES = new Set(['definition', 'bases', 'raises', 'getRaises', 'setRaises']);
const INCIDENTAL = new Set(['location', 'doc', 'file', 'repositoryId']);

function alike(left: unknown, right: unknown, byName: boolean): boolean {
  if (left === right) return true;
  if (!isRecord(left) || !isRecord(right) || left.length !== right.length) return false;
  if (byName && 'scopedName' in left) return alike(left.scopedName, right.scopedName, false);
  return Object.keys(left).every(
    (key) => INCIDENTAL.has(key) || alike(left[key], right[key], byName || REFERENCES.has(key)),
  );
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}
