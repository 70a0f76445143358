/**
 * The keywords of CORBA 2.6. Later ones (`map`, `int8`, `port`, `typeid`) and our `state` are recognised by their
 * place alone, because older files use them as names.
 */
export const KEYWORDS: ReadonlySet<string> = new Set(
  `abstract any attribute boolean case char const context custom default double enum exception factory FALSE fixed float
  in inout interface local long module native Object octet oneway out private public raises readonly sequence short
  string struct supports switch TRUE truncatable typedef union unsigned ValueBase valuetype void wchar wstring`.split(
    /\s+/,
  ),
);

const BY_LOWER_CASE = new Map([...KEYWORDS].map((keyword) => [keyword.toLowerCase(), keyword]));

export function keywordResembling(name: string): string | undefined {
  return BY_LOWER_CASE.get(name.toLowerCase());
}
