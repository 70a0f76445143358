export { generateSchemas } from './schemas.js';
export { assignStems } from './stems.js';
export { BANNER, bannerFor, generateTypeScript, type GeneratedFile, type TypeScriptOptions } from './typescript.js';
