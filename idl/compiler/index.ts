export { compile, type Compilation, type CompileOptions } from './compile.js';
export { formatDiagnostic, printable, type Diagnostic } from '../diagnostics/diagnostic.js';
export * from '../model.js';
export { readFromDisk } from '../preprocess/file-set.js';
