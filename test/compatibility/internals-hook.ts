// A module hook that lets a test reach the declarations that a module does not export.
let root: string;

export function initialize(url: string) {
  root = url;
}

export async function load(url, context, nextLoad) {
  const loaded = await nextLoad(url, context);
  if (!url.startsWith(root) || loaded.format !== 'module') return loaded;
  return { ...loaded, source: `${loaded.source}\nexport const $evaluate = (code) => eval(code);` };
}
