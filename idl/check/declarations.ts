import { problems } from '../diagnostics/catalogue.js';
import type { Constant } from '../model.js';
import type { ConstNode, DeclarationNode, Declarators, Expression, Notes, TypeNode } from '../syntax/tree.js';
import { nounForValue } from './arithmetic.js';
import { applyIdSetting } from './bodies.js';
import { canBeConstant, constantOf, evaluate } from './constants.js';
import {
  blankStruct,
  blankUnion,
  checkException,
  checkStruct,
  checkUnion,
  typeOrDefinitionOf,
} from './constructed-types.js';
import { parseDecimal, wholeDigits } from './decimal.js';
import { bind, declared, declareForward, define } from './declare.js';
import { checkBitmask, checkEnum } from './enums.js';
import { spellType } from './type-facts.js';
import { typeOf, withDimensions } from './types.js';
import type { Place } from './unit.js';

type TypedValue = Pick<Constant, 'type' | 'value'>;

export function checkDeclaration(place: Place, node: DeclarationNode, notes: Notes): void {
  switch (node.kind) {
    case 'struct':
      checkStruct(place, node, notes);
      break;
    case 'union':
      checkUnion(place, node, notes);
      break;
    case 'enum':
      checkEnum(place, node, notes);
      break;
    case 'exception':
      checkException(place, node, notes);
      break;
    case 'bitmask':
      checkBitmask(place, node, notes);
      break;
    case 'forward-struct':
      declareForward(place, node.id, blankStruct(place, node.id, notes.doc));
      break;
    case 'forward-union':
      declareForward(place, node.id, blankUnion(place, node.id, notes.doc));
      break;
    case 'native':
      define(place, node.id, { kind: 'native', ...declared(place, node.id, notes.doc) });
      break;
    case 'typedef':
      checkTypedef(place, node, notes);
      break;
    case 'const':
      checkConstant(place, node, notes);
      break;
    case 'id':
    case 'version':
    case 'typeprefix':
      applyIdSetting(place, node);
  }
}

function checkTypedef(place: Place, node: Declarators, { doc }: Notes): void {
  const base = typeOrDefinitionOf(place, node.type);
  for (const declarator of node.declarators) {
    const type = withDimensions(place, base, declarator);
    if (type) {
      define(place, declarator.id, { kind: 'typedef', ...declared(place, declarator.id, doc), type });
    } else {
      bind(place, declarator.id, { kind: 'broken' });
    }
  }
}

function checkConstant(place: Place, { id, type, value }: ConstNode, { doc }: Notes): void {
  const typed = type === 'fixed' ? bareFixedValue(place, value) : typedValue(place, type, value);
  if (typed) define(place, id, { kind: 'const', ...declared(place, id, doc), ...typed });
  else bind(place, id, { kind: 'broken' });
}

function typedValue(place: Place, typeNode: TypeNode, expression: Expression): TypedValue | undefined {
  const type = typeOf(place, typeNode);
  if (!type) return undefined;
  if (!canBeConstant(type)) {
    place.unit.reporter.report(typeNode.span, problems.badType(spellType(type), 'the type of a constant'));
    return undefined;
  }
  const value = constantOf(place, expression, type);
  return value && { type, value };
}

function bareFixedValue(place: Place, expression: Expression): TypedValue | undefined {
  const result = evaluate(place, expression, undefined);
  if (!result) return undefined;
  if (result.kind !== 'fixed' && result.kind !== 'integer') {
    place.unit.reporter.report(expression.span, problems.typeMismatch(nounForValue(result), 'fixed'));
    return undefined;
  }
  const value = String(result.value);
  const decimal = parseDecimal(value);
  const digits = Math.max(1, wholeDigits(decimal) + decimal.scale);
  return { type: { kind: 'fixed', digits, scale: decimal.scale }, value: { kind: 'fixed', value } };
}
