export * from './model.js';
export type { Compilation, CompileOptions } from './compilation.js';
