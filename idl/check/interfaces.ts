import { problems } from '../diagnostics/catalogue.js';
import type { Attribute, Interface, Member, Operation } from '../model.js';
import { spellName, type Body, type ExportNode, type InterfaceNode, type Notes } from '../syntax/tree.js';
import { entriesOf } from './bodies.js';
import { checkMembers } from './constructed-types.js';
import { checkDeclaration } from './declarations.js';
import { declared, declareForward, defineContainer } from './declare.js';
import { basesNamed, inherit } from './inheritance.js';
import { checkAttributes, checkOperation } from './operations.js';
import { nounFor, type Draft } from './scope.js';
import type { Place } from './unit.js';

const MAY_INHERIT: Record<Interface['flavor'], readonly Interface['flavor'][]> = {
  abstract: ['abstract'],
  plain: ['abstract', 'plain'],
  local: ['abstract', 'plain', 'local'],
};

export function checkInterface(place: Place, node: InterfaceNode, { doc }: Notes): void {
  const { id, flavor, body } = node;
  const bases = basesNamed(place, node.bases, 'interface');
  const blank: Draft<Interface> = {
    kind: 'interface',
    ...declared(place, id, doc),
    flavor,
    defined: body !== undefined,
    bases: bases.map((base) => base.definition),
    definitions: [],
    members: [],
    state: [],
  };
  if (!body) {
    declareForward(place, id, blank);
    return;
  }

  for (const { name, definition } of bases) {
    if (MAY_INHERIT[flavor].includes(definition.flavor)) continue;
    const heir = flavor === 'plain' ? 'non-local interface' : 'abstract interface';
    place.unit.reporter.report(
      name.span,
      problems.badBase(heir, nounFor({ kind: 'definition', definition }), spellName(name)),
    );
  }
  defineContainer(place, { id, blank }, (definition, inside) => {
    inherit(inside, id, bases);
    const { members, state } = checkExports(inside, body);
    definition.members = members;
    definition.state = state.map((member) => ({ ...member, optional: false }));
  });
}

/** The body of an interface or a valuetype. Factories are among the `members`. */
export function checkExports(inside: Place, body: Body<ExportNode>): Pick<Interface, 'members' | 'state'> {
  const members: (Operation | Attribute)[][] = [];
  const state: Member[][] = [];
  for (const entry of entriesOf(inside, body)) {
    const { node } = entry;
    switch (node.kind) {
      case 'operation':
      case 'factory':
        members.push([checkOperation(inside, node, entry)]);
        break;
      case 'attribute':
        members.push(checkAttributes(inside, node, entry));
        break;
      case 'state':
        state.push(checkMembers(inside, node, entry));
        break;
      default:
        checkDeclaration(inside, node, entry);
    }
  }
  return { members: members.flat(), state: state.flat() };
}
