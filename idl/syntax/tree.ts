import type { Interface, Parameter, PrimitiveName, ValueType } from '../model.js';
import type { FileBoundary } from '../preprocess/preprocessor.js';
import type { Span } from '../text/source.js';

export interface Identifier {
  readonly name: string;
  /** Written with a leading underscore, which is not part of `name`. */
  readonly escaped: boolean;
  readonly span: Span;
}

export interface ScopedName {
  readonly absolute: boolean;
  readonly parts: readonly [Identifier, ...Identifier[]];
  readonly span: Span;
}

export type Literal =
  | { readonly kind: 'integer'; readonly value: bigint }
  | { readonly kind: 'float'; readonly value: number }
  | { readonly kind: 'fixed'; readonly value: string }
  | { readonly kind: 'boolean'; readonly value: boolean }
  | { readonly kind: 'char' | 'string'; readonly value: string; readonly wide: boolean };

export type BinaryOperator = '|' | '^' | '&' | '<<' | '>>' | '+' | '-' | '*' | '/' | '%';
export type UnaryOperator = '-' | '+' | '~';

export interface Step {
  readonly operator: BinaryOperator;
  readonly operand: Expression;
  readonly span: Span;
}

export type Expression = { readonly span: Span } & (
  | { readonly kind: 'literal'; readonly literal: Literal }
  | { readonly kind: 'name'; readonly name: ScopedName }
  | { readonly kind: 'unary'; readonly operator: UnaryOperator; readonly operand: Expression }
  /** A list and not a tree, so that a long sum needs no deep recursion. */
  | { readonly kind: 'chain'; readonly first: Expression; readonly steps: readonly Step[] }
);

export type TypeNode = { readonly span: Span } & (
  | { readonly kind: 'primitive'; readonly name: PrimitiveName }
  | { readonly kind: 'string'; readonly wide: boolean; readonly bound: Expression | undefined }
  | { readonly kind: 'fixed'; readonly digits: Expression; readonly scale: Expression }
  | { readonly kind: 'sequence'; readonly element: TypeNode; readonly bound: Expression | undefined }
  | { readonly kind: 'map'; readonly key: TypeNode; readonly value: TypeNode; readonly bound: Expression | undefined }
  | { readonly kind: 'name'; readonly name: ScopedName }
);

/** A type where one may also be defined on the spot, as in `typedef struct Point { long x; } Points[2];`. */
export type TypeOrDefinition =
  TypeNode | { readonly kind: 'inline'; readonly definition: StructNode | UnionNode | EnumNode; readonly span: Span };

export interface Annotation {
  readonly name: string;
  /** Kept only for the annotations that the checker acts on. */
  readonly argument: Expression | undefined;
  readonly span: Span;
}

/** What is written around a declaration. */
export interface Notes {
  readonly doc: string | undefined;
  readonly annotations: readonly Annotation[];
}

export interface Entry<Node> extends Notes {
  readonly kind: 'entry';
  readonly node: Node;
}

export interface IdSetting {
  readonly kind: 'id' | 'version' | 'typeprefix';
  readonly target: ScopedName;
  readonly value: string;
}

export type Pragma = IdSetting | { readonly kind: 'prefix'; readonly value: string };
export type Body<Node> = readonly (Entry<Node> | Pragma | FileBoundary)[];

export interface Declarator {
  readonly id: Identifier;
  readonly dimensions: readonly Expression[];
}

export interface Declarators {
  readonly type: TypeOrDefinition;
  readonly declarators: readonly Declarator[];
}

export interface StructNode {
  readonly kind: 'struct' | 'exception';
  readonly id: Identifier;
  readonly base: ScopedName | undefined;
  readonly body: Body<Declarators>;
}

export interface CaseNode {
  /** `value` is undefined for `default`. */
  readonly labels: readonly { readonly value: Expression | undefined; readonly span: Span }[];
  readonly type: TypeOrDefinition;
  readonly declarator: Declarator;
}

export interface UnionNode {
  readonly kind: 'union';
  readonly id: Identifier;
  readonly discriminator: TypeOrDefinition;
  readonly body: Body<CaseNode>;
}

export interface EnumNode {
  readonly kind: 'enum' | 'bitmask';
  readonly id: Identifier;
  readonly enumerators: readonly Entry<Identifier>[];
}

export interface ConstNode {
  readonly kind: 'const';
  readonly id: Identifier;
  /** A bare `fixed` takes its digits from the value. */
  readonly type: TypeNode | 'fixed';
  readonly value: Expression;
}

export interface ParameterNode {
  readonly direction: Parameter['direction'];
  readonly type: TypeNode;
  readonly id: Identifier;
}

export interface OperationNode {
  readonly kind: 'operation' | 'factory';
  readonly id: Identifier;
  readonly oneway: boolean;
  readonly readonly: boolean;
  readonly result: TypeNode | undefined;
  readonly parameters: readonly Entry<ParameterNode>[];
  readonly raises: readonly ScopedName[];
  readonly context: Span | undefined;
}

export interface AttributeNode {
  readonly kind: 'attribute';
  readonly ids: readonly Identifier[];
  readonly readonly: boolean;
  readonly type: TypeNode;
  readonly getRaises: readonly ScopedName[];
  readonly setRaises: readonly ScopedName[];
}

/** `state` in an interface; `public` or `private` in a valuetype. */
export interface StateNode extends Declarators {
  readonly kind: 'state';
}

export type ExportNode = DeclarationNode | OperationNode | AttributeNode | StateNode;

export interface InterfaceNode {
  readonly kind: 'interface';
  readonly id: Identifier;
  readonly flavor: Interface['flavor'];
  readonly bases: readonly ScopedName[];
  /** Undefined for a forward declaration. */
  readonly body: Body<ExportNode> | undefined;
}

export interface ValueTypeNode {
  readonly kind: 'valuetype';
  readonly id: Identifier;
  readonly flavor: ValueType['flavor'];
  readonly truncatable: boolean;
  readonly bases: readonly ScopedName[];
  readonly supports: readonly ScopedName[];
  /** Undefined for a forward declaration. */
  readonly body: Body<ExportNode> | undefined;
}

export interface ValueBoxNode {
  readonly kind: 'valuebox';
  readonly id: Identifier;
  readonly type: TypeOrDefinition;
}

export interface ModuleNode {
  readonly kind: 'module';
  readonly id: Identifier;
  readonly body: Body<DefinitionNode>;
}

/** What may stand in an interface as well as in a module. */
export type DeclarationNode =
  | StructNode
  | UnionNode
  | EnumNode
  | ConstNode
  | IdSetting
  | ({ readonly kind: 'typedef' } & Declarators)
  | { readonly kind: 'native' | 'forward-struct' | 'forward-union'; readonly id: Identifier };

export type DefinitionNode =
  | DeclarationNode
  | ModuleNode
  | InterfaceNode
  | ValueTypeNode
  | ValueBoxNode
  | { readonly kind: 'import'; readonly name: ScopedName };

export function spellName({ absolute, parts }: ScopedName): string {
  return (absolute ? '::' : '') + parts.map((part) => part.name).join('::');
}
